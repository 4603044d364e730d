import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Redis } from 'ioredis';
import { postgresStore } from 'nestjs-jwks-rotation/postgres';
import { redisStore } from 'nestjs-jwks-rotation/redis';
import { describeKeyStore } from 'nestjs-jwks-rotation/testing';
import pg from 'pg';
import { onPostgres, onRedis } from '../features/state/backings.js';
import { logs, onCleanUp, outcome, startApp, until } from '../support/app.js';
import { jwksCommand } from '../support/cli.js';
import { readFixture } from '../support/fixtures.js';
import { startPostgres, startRedis } from '../support/servers.js';
import { newMasterKey } from '../support/stores.js';
import { describeServer, expectDumpToOpen } from './describe-server.js';

const masterKey = newMasterKey();
const servers: any = {};

beforeAll(async () => {
  [servers.postgres, servers.redis] = await Promise.all([startPostgres(), startRedis()]);
});
afterAll(() => Promise.all(Object.values<any>(servers).map((server) => server.remove())));

function pool(options = {}) {
  const own = new pg.Pool({ connectionString: servers.postgres.url, max: 1, ...options });
  onCleanUp(() => own.end());
  return own.on('error', () => {});
}

function redisClient(options = {}) {
  const own = new Redis(servers.redis.url, { disconnectTimeout: 0, ...options });
  onCleanUp(() => own.disconnect());
  return own.on('error', () => {});
}

describeKeyStore('PostgreSQL by URL', () => postgresStore(servers.postgres.url));
describeKeyStore("PostgreSQL on the app's pool", () =>
  postgresStore(pool(), { table: 'public.a"; DROP TABLE b --' }),
);
describeKeyStore("PostgreSQL on the app's client", async () => {
  const client = new pg.Client(servers.postgres.url);
  onCleanUp(() => client.end());
  await client.connect();
  return postgresStore(client);
});
describeKeyStore('Redis by URL', () => redisStore(servers.redis.url));
describeKeyStore("Redis on the app's client", () => redisStore(redisClient({ keyPrefix: 'app:' })));

describeServer('PostgreSQL', () => onPostgres(servers.postgres));
describeServer('Redis', onRedis);

test("PostgreSQL's tables of format 1 open, and take writes", async () => {
  const { options, db } = await onPostgres(servers.postgres);
  const fixture = readFixture('format-1-postgres');
  for (const statement of fixture.schema) await db.query(statement);
  for (const [table, rows] of Object.entries(fixture.rows)) {
    const values = `SELECT * FROM json_populate_recordset(NULL::${table}, $1)`;
    await db.query(`INSERT INTO ${table} OVERRIDING SYSTEM VALUE ${values}`, [
      JSON.stringify(rows),
    ]);
  }
  await db.query("SELECT setval('jwks_rings_log_position_seq', $1)", [fixture.sequence]);
  await expectDumpToOpen(options.store, fixture);
});

test("Redis's keys of format 1 open, and take writes", async () => {
  const { options, db } = await onRedis();
  const fixture = readFixture('format-1-redis');
  for (const [command, ...values] of fixture.commands) await db.call(command, ...values);
  await expectDumpToOpen(options.store, fixture);
});

describe.each([
  ['postgres', (name) => postgresStore(servers.postgres.url, { table: name })],
  ['redis', (name) => redisStore(servers.redis.url, { prefix: name })],
])('%s', (kind, storeNamed) => {
  test('pushes changes, also after the server restarts', async () => {
    const name = randomUUID();
    const [a, b] = await Promise.all(
      [1, 2].map(() => startApp({ store: storeNamed(name), masterKey, refreshInterval: '1h' })),
    );
    for (const restarts of [false, true, false]) {
      if (restarts) await servers[kind].stop().then(servers[kind].start);
      const token = await a.jwks.sign({});
      await b.jwks.verify(token);
      await until(() => a.jwks.revokeKey());
      await until(async () => expect(await outcome(b.jwks.verify(token))).toBe('TOKEN_REVOKED'));
    }
  });
});

test.each([
  ['postgres', 'table'],
  ['redis', 'prefix'],
])('%s: ?%s= keeps apps apart, and leaves no keys behind unnoticed', async (kind, parameter) => {
  if (kind === 'postgres') await pool().query('CREATE DATABASE places');
  const base =
    kind === 'postgres'
      ? `${servers.postgres.url.replace(/postgres$/, 'places')}?schema=public`
      : `${servers.redis.url}/3?family=4`;
  const at = (name) => `${base}&${parameter}=${name}`.replace('//127', '//default:hunter2@127');
  const run = (...args) => jwksCommand(args, { JWKS_MASTER_KEY: masterKey });
  const [prod, staging] = await Promise.all(
    ['prod', 'staging'].map((name) => startApp({ store: at(name), masterKey })),
  );
  const [ours, theirs] = [await prod.jwks.sign({}), await staging.jwks.sign({})];
  expect(await outcome(prod.jwks.verify(theirs))).toBe('INVALID_TOKEN');
  const { stdout } = await run('revoke', '--all', '--yes', '--store', at('staging'));
  expect(stdout).toMatch(
    new RegExp(`Store: ${kind}://127.0.0.1:\\d+/\\w+\\?${parameter}=staging\n`),
  );
  await until(async () => expect(await outcome(staging.jwks.verify(theirs))).toBe('TOKEN_REVOKED'));
  expect(await outcome(prod.jwks.verify(ours))).toBe('valid');

  const earlier = await (await startApp({ store: base, masterKey })).jwks.sign({});
  const open = kind === 'postgres' ? postgresStore : redisStore;
  for (const store of [at('moved'), open(at('moved'))]) {
    await expect(startApp({ store, masterKey })).rejects.toThrow(
      /^store: (?!.*hunter2).*"moved".*nestjs-jwks-rotation copy/,
    );
  }
  await startApp({ store: at('prod'), masterKey });
  await startApp({ store: open(at('own'), { [parameter]: 'own' }), masterKey });
  expect((await run('copy', '--store', base, '--to', at('moved'))).code).toBe(0);
  const moved = await startApp({ store: at('moved'), masterKey });
  expect([await outcome(moved.jwks.verify(earlier)), logs.warn]).toEqual(['valid', []]);
});

test('many stores create one table at once', async () => {
  for (let round = 0; round < 5; round++) {
    const table = randomUUID();
    const stores = Array.from({ length: 12 }, () => postgresStore(servers.postgres.url, { table }));
    const results = await Promise.all(
      stores.map((store) => store.write('a', { keys: [] }, undefined)),
    );
    expect(results.filter(Boolean)).toHaveLength(1);
    await Promise.all(stores.map((store) => store.close()));
  }
});

test("the docs' SQL serves a role that cannot create tables, and a follower that can only read", async () => {
  const [, sql] = /```sql\n(.*?)```/s.exec(readFileSync('docs/databases.md', 'utf8'));
  await pool().query('CREATE DATABASE migrated');
  const url = (user) =>
    servers.postgres.url.replace('postgres@', `${user}@`).replace(/postgres$/, 'migrated');
  await pool({ connectionString: url('postgres') }).query(
    `CREATE ROLE app LOGIN; CREATE ROLE reader LOGIN; ${sql}; GRANT SELECT ON jwks_rings TO reader`,
  );
  const { jwks } = await startApp({ store: url('app'), masterKey });
  await jwks.rotateKeys();
  expect((await startApp({ store: url('reader'), masterKey, role: 'follow' })).jwks.kid).toBe(
    jwks.kid,
  );
});

test("leaves the app's own clients open", async () => {
  const [own, redis] = [pool(), redisClient()];
  for (const store of [
    postgresStore(own, { table: 'own' }),
    redisStore(redis, { prefix: 'own' }),
  ]) {
    await (await startApp({ store, masterKey })).close();
  }
  expect([(await own.query('SELECT 1')).rowCount, await redis.ping()]).toEqual([1, 'PONG']);
});

test('a wrong Redis password is named as the cause', async () => {
  const store = servers.redis.url.replace('//', '//nobody:hunter2@');
  await expect(startApp({ store, masterKey })).rejects.toThrow(/WRONGPASS(?!.*hunter2)/);
});
