import { readFileSync } from 'node:fs';
import pg from 'pg';
import { onCleanUp, outcome } from '../../support/app.js';
import { startPostgres, startRedis } from '../../support/servers.js';
import { faultyStore, newMasterKey } from '../../support/stores.js';
import { startWithRefresh } from '../sessions/start.js';
import { describeState } from './describe-state.js';

const placeOn = (start) => async () => {
  const server = await start();
  onCleanUp(server.remove);
  return { store: server.url, masterKey: newMasterKey() };
};

describeState('PostgreSQL', placeOn(startPostgres));
describeState('Redis', placeOn(startRedis));

test("the docs' SQL serves a role that cannot create tables, as the state of a store that has none", async () => {
  const { store } = await placeOn(startPostgres)();
  const admin = new pg.Client(store);
  await admin.connect();
  await admin.query(
    `CREATE ROLE app LOGIN; ${/```sql\n(.*?)```/s.exec(readFileSync('docs/sessions.md', 'utf8'))[1]}`,
  );
  await admin.end();
  const { sessions, revocation, jwks } = await startWithRefresh(
    { store: faultyStore() },
    { store: store.replace('postgres@', 'app@') },
  );
  const pair = await sessions.refresh((await sessions.issue({})).refreshToken);
  await revocation.revokeToken(pair.refreshToken);
  expect(await outcome(jwks.verify(pair.accessToken))).toBe('TOKEN_REVOKED');
});
