import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import pg from 'pg';
import { onCleanUp, outcome } from '../../support/app.js';
import { startPostgres, startRedis } from '../../support/servers.js';
import { faultyStore, newMasterKey } from '../../support/stores.js';
import { startWithRefresh } from '../sessions/start.js';
import { describeState } from './describe-state.js';

let postgres;
beforeAll(async () => (postgres = await startPostgres()));
afterAll(() => postgres.remove());

async function runSql(url, sql) {
  const admin = new pg.Client(url);
  await admin.connect();
  await admin.query(sql);
  await admin.end();
}

async function onPostgres() {
  const name = `test_${randomBytes(6).toString('hex')}`;
  await runSql(postgres.url, `CREATE DATABASE ${name}`);
  return { store: postgres.url.replace(/\w+$/, name), masterKey: newMasterKey() };
}

async function onRedis() {
  const server = await startRedis();
  onCleanUp(server.remove);
  return { store: server.url, masterKey: newMasterKey() };
}

describeState('PostgreSQL', onPostgres);
describeState('Redis', onRedis);

test("the docs' SQL serves a role that cannot create tables, as the state of a store that has none", async () => {
  const { store } = await onPostgres();
  await runSql(
    store,
    `CREATE ROLE app LOGIN; ${/```sql\n(.*?)```/s.exec(readFileSync('docs/sessions.md', 'utf8'))[1]}`,
  );
  const { sessions, revocation, jwks } = await startWithRefresh(
    { store: faultyStore() },
    { store: store.replace('postgres@', 'app@') },
  );
  const pair = await sessions.refresh((await sessions.issue({})).refreshToken);
  await revocation.revokeToken(pair.refreshToken);
  expect(await outcome(jwks.verify(pair.accessToken))).toBe('TOKEN_REVOKED');
});
