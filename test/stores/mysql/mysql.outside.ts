import { readFileSync } from 'node:fs';
import mysql from 'mysql2';
import { mysqlStore } from 'nestjs-jwks-rotation/mysql';
import { describeKeyStore, describeStateStore } from 'nestjs-jwks-rotation/testing';
import { startWithRefresh } from '../../features/sessions/start.js';
import { onMysql } from '../../features/state/backings.js';
import { describeState } from '../../features/state/describe-state.js';
import { logs, onCleanUp, outcome, startApp, until } from '../../support/app.js';
import { DAY } from '../../support/clock.js';
import { startMariadb, startMysql } from '../../support/databases.js';
import { readFixture } from '../../support/fixtures.js';
import { startRelay } from '../../support/relay.js';
import {
  describeServer,
  doctor,
  expectDumpToOpen,
  expectNoLateWrite,
  rowOf,
  stateAt,
} from '../describe-server.js';

const [, DOCS_SQL] = /## MySQL.*?```sql\n(.*?)```/s.exec(readFileSync('docs/databases.md', 'utf8'));

function poolOn(uri, options = {}) {
  const pool = mysql.createPool({ uri, ...options });
  onCleanUp(() => pool.promise().end());
  return pool;
}

/** Every setting that changes what a query sends or returns. */
const ODD = {
  ...{ charset: 'latin1', timezone: '-09:00', flags: ['-FOUND_ROWS'], connectionLimit: 1 },
  ...{ nestTables: true, namedPlaceholders: true, supportBigNumbers: true, bigNumberStrings: true },
  typeCast: () => 'cast',
  queryFormat: () => 'SELECT 1',
};

const servers: any = {};
beforeAll(async () => {
  [servers.MariaDB, servers.MySQL] = await Promise.all([startMariadb(), startMysql()]);
}, 120_000);
afterAll(() => Promise.all(Object.values<any>(servers).map((server) => server.remove())));

describe.each(['MariaDB', 'MySQL'])('%s', (name) => {
  const place = () => onMysql(servers[name]);
  const url = async () => (await place()).options.store;
  const onOddPool = async () =>
    mysqlStore(poolOn(await url(), ODD), { table: 'a`; DROP TABLE b -- ? :c' });

  /** Runs `sql` for a new user, and gives the options of an app that is that user. */
  async function asUser({ db, name: user, options }, sql) {
    await db.query(`CREATE USER ${user} IDENTIFIED BY 'p#ss'`);
    await db.query(sql.replaceAll('TO app', `TO ${user}`));
    const query = '?allowPublicKeyRetrieval=true';
    return { ...options, store: options.store.replace('root@', `${user}:p%23ss@`) + query };
  }

  describeKeyStore('by URL', async () => mysqlStore((await url()).replace('mysql', 'mariadb')));
  describeKeyStore("on the app's pool", onOddPool);
  describeStateStore('by URL', async () => mysqlStore(await url()));
  describeStateStore("on the app's pool", onOddPool);
  describeState(name, place);

  test('the tables of format 1 open, and take writes', async () => {
    const { options, db } = await place();
    const fixture = readFixture('format-1-mysql');
    for (const [table, { create, rows }] of Object.entries<any>(fixture.tables)) {
      await db.query(create);
      for (const row of rows) await db.query('INSERT INTO ?? SET ?', [table, row]);
    }
    await expectDumpToOpen(options.store, fixture);
  });

  test.each([
    ['tables', 'LOCK TABLES jwks_rings_rows READ, jwks_rings_log READ', 'UNLOCK TABLES'],
    ['rows', 'BEGIN; SELECT * FROM jwks_rings_rows FOR UPDATE', 'COMMIT'],
    ['server', 'FLUSH TABLES WITH READ LOCK', 'UNLOCK TABLES'],
  ])('a write that waited for the locked %s does not land', async (_what, lock, unlock) => {
    const { options, db } = await place();
    const state = await stateAt(options.store);
    await expectNoLateWrite(
      state,
      () => db.query(lock),
      () => db.query(unlock),
    );
  });

  test('a write that waits for a second lock gives up before its caller does', async () => {
    const { options, db } = await place();
    const state = await stateAt(options.store);
    await state.append('old', Date.now() + DAY);
    await db.query('BEGIN; SELECT * FROM jwks_rings_log LOCK IN SHARE MODE');
    await expect(state.append('late', Date.now() + DAY, 3500)).rejects.toThrow('Lock wait');
    await db.query('COMMIT');
    expect((await state.readLog(undefined)).entries).toEqual(['old']);
  });

  test('a blank row that another writer left is kept from the sweep while a write needs it', async () => {
    const { options, db } = await place();
    const state = await stateAt(options.store);
    await state.append('entry', Date.now() + DAY);
    await db.query("INSERT INTO jwks_rings_rows VALUES ('a', '', 1)");
    const pool = poolOn(options.store).promise();
    const getConnection = async () => {
      await state.sweep(Date.now() * Number(hasAdded));
      const connection: any = await pool.getConnection();
      const execute = connection.execute.bind(connection);
      connection.execute = (query, values) => {
        hasAdded ||= query.sql.startsWith('INSERT');
        return execute(query, values);
      };
      return connection;
    };
    let hasAdded = false;
    const swept = await mysqlStore({ getConnection }).state();
    expect(await swept.swap('a', undefined, rowOf('new'))).toBe(true);
  });

  test('doctor says that a read-only server cannot be written', async () => {
    const at = await place();
    const options = await asUser(at, DOCS_SQL);
    await (await startWithRefresh(options)).close();
    await at.db.query('SET GLOBAL read_only = 1');
    onCleanUp(() => at.db.query('SET GLOBAL read_only = 0'));
    expect(await doctor(options)).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('read-only'),
    });
  });

  test('a user who may not update the rows is warned', async () => {
    const at = await place();
    const sql = DOCS_SQL.replace('UPDATE, DELETE ON jwks_rings_rows', 'DELETE ON jwks_rings_rows');
    await startWithRefresh(await asUser(at, sql));
    expect(logs.warn).toEqual([expect.stringContaining('nor write `jwks_rings_rows`.')]);
  });

  test('an entry is not seen before one that has a lower position', async () => {
    const { options, db } = await place();
    const state = await stateAt(options.store);
    await state.append('first', Date.now() + DAY);
    // The slow entry has its position, and waits to commit.
    await db.query(`CREATE TRIGGER slow AFTER INSERT ON jwks_rings_log FOR EACH ROW
      SET @lock = IF(NEW.entry = 'slow', GET_LOCK('slow', 30) + RELEASE_LOCK('slow'), 0)`);
    await db.query("DO GET_LOCK('slow', 0)");
    const running = (count) =>
      until(async () => {
        const [threads]: any = await db.query('SHOW PROCESSLIST');
        expect(threads.filter(({ Command }) => Command === 'Execute')).toHaveLength(count);
      });
    const writes = [state.append('slow', Date.now() + DAY)];
    await running(1);
    writes.push(state.append('quick', Date.now() + DAY));
    await running(2);
    const before = await state.readLog(undefined);
    await db.query("DO RELEASE_LOCK('slow')");
    await Promise.all(writes);
    expect([before.entries, (await state.readLog(before.cursor)).entries]).toEqual([
      ['first'],
      ['slow', 'quick'],
    ]);
  });

  test('sweeps and lists more than a page, and leaves no blank row but one', async () => {
    const { options, db } = await place();
    const state = await stateAt(options.store);
    await state.append('entry', Date.now() + DAY);
    const rows = Array.from({ length: 4400 }, (_, index) => [
      `é${index}`,
      index % 4 === 1 ? '' : 'value',
      index % 2 ? 1 : null,
    ]);
    await db.query('INSERT INTO jwks_rings_rows VALUES ?', [rows]);
    await state.sweep(Date.now());
    const sizes = [];
    for (let cursor; sizes.length === 0 || cursor;) {
      const page = await state.listRows(cursor);
      sizes.push(page.rows.length);
      ({ cursor } = page);
    }
    const [[{ count }]]: any = await db.query('SELECT COUNT(*) AS count FROM jwks_rings_rows');
    expect([sizes, count]).toEqual([[1000, 1000, 200], 2201]);
  });

  test('a name that would be cut short is refused', async () => {
    const state = await stateAt(await url());
    expect(await state.swap('a'.repeat(767), undefined, rowOf('a'))).toBe(true);
    await expect(state.swap('b'.repeat(768), undefined, rowOf('b'))).rejects.toThrow('767 bytes');
  });

  test('many stores create the tables at once', async () => {
    const store = await url();
    const states = await Promise.all(Array.from({ length: 12 }, () => stateAt(store)));
    const results = await Promise.all(
      states.map((state, index) =>
        state.append(`${index}`, 1).then(() => state.swap('a', undefined, rowOf('a'))),
      ),
    );
    expect(results.filter(Boolean)).toHaveLength(1);
    expect((await states[0].readLog(undefined)).entries).toHaveLength(12);
  });

  test("where autocommit is off, a URL works and the app's pool is refused", async () => {
    const { options, db } = await place();
    await db.query('SET GLOBAL autocommit = 0');
    onCleanUp(() => db.query('SET GLOBAL autocommit = 1'));
    const [a, b] = [await startApp(options), await startApp(options)];
    await a.jwks.rotateKeys();
    expect(await outcome(b.jwks.verify(await a.jwks.sign({})))).toBe('valid');
    const store = mysqlStore(poolOn(options.store).promise());
    await expect(startApp({ ...options, store })).rejects.toThrow('autocommit off');
  });

  test("the docs' SQL serves a user who cannot create tables", async () => {
    const options = await asUser(await place(), DOCS_SQL);
    const { jwks, sessions, revocation } = await startWithRefresh(options);
    await jwks.rotateKeys();
    const pair = await sessions.refresh((await sessions.issue({ sub: 'ada' })).refreshToken);
    await revocation.revokeToken(pair.refreshToken);
    await (await stateAt(options.store)).sweep(Date.now());
    expect([(await doctor(options)).code, logs.warn, logs.error]).toEqual([0, [], []]);
  });

  test('a user who may only read can follow, and is told that it cannot write', async () => {
    const at = await place();
    const writer = await startWithRefresh(at.options);
    const { accessToken } = await writer.sessions.issue({});
    await writer.revocation.revokeToken(accessToken);
    const options = await asUser(at, `GRANT SELECT ON ${at.name}.* TO app`);
    const { jwks } = await startWithRefresh({ ...options, role: 'follow' });
    expect([await outcome(jwks.verify(accessToken)), logs.warn]).toEqual(['TOKEN_REVOKED', []]);
    await expect(startApp({ ...options, algorithm: 'ES256' })).rejects.toThrow(
      /^Cannot write the ring "jwks": MySQL: UPDATE command denied(?!.*p#ss)/,
    );
    expect(await doctor(options)).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/neither\s+create\s+nor\s+write\s+`jwks_rings_rows`/),
    });
  });

  test.each(['SELECT, INSERT, UPDATE, DELETE', 'SELECT, INSERT, UPDATE, DELETE, CREATE'])(
    'with %s and no state yet, a start warns if the tables cannot be made, and makes none',
    async (rights) => {
      const at = await place();
      await (await startApp(at.options)).close();
      await startWithRefresh(await asUser(at, `GRANT ${rights} ON ${at.name}.* TO app`));
      expect(logs.warn).toHaveLength(rights.includes('CREATE') ? 0 : 1);
      expect((await at.db.query('SHOW TABLES'))[0]).toHaveLength(1);
    },
  );

  test('a wrong password or database is named, and is not an empty store', async () => {
    const store = await url();
    for (const [wrong, cause] of [
      [
        `${store.replace('root@', 'root:hunter2@')}?allowPublicKeyRetrieval=true`,
        /Access denied(?!.*hunter2)/,
      ],
      [`${store}x`, /Unknown database/],
    ]) {
      await expect(startApp({ store: wrong, secrets: false })).rejects.toThrow(cause);
    }
  });
});

describeServer('MySQL', () => onMysql(servers.MariaDB));

test('a server that has become a replica is left for the one that its address now leads to', async () => {
  const [old, next] = [await onMysql(servers.MariaDB), await onMysql(servers.MySQL)];
  await old.db.query(`CREATE USER plain; GRANT ALL ON ${old.name}.* TO plain`);
  await next.db.query(
    `CREATE DATABASE ${old.name}; CREATE USER plain; GRANT ALL ON ${old.name}.* TO plain`,
  );
  const relay = await startRelay(old.options.store.replace('root@', 'plain@'));
  onCleanUp(relay.close);
  const { jwks } = await startApp({ store: relay.url, secrets: false });
  await old.db.query('SET GLOBAL read_only = 1');
  onCleanUp(() => old.db.query('SET GLOBAL read_only = 0'));
  await expect(jwks.rotateKeys()).rejects.toThrow('read-only');
  relay.moveTo(next.options.store);
  await until(() => jwks.rotateKeys());
});

test('a server that is full says so, and keeps what it had', async () => {
  const server = await startMariadb(
    '--innodb-file-per-table=0',
    '--innodb-data-file-path=ibdata1:12M',
  );
  onCleanUp(server.remove);
  const store = mysqlStore(server.url);
  onCleanUp(() => store.close());
  await store.write('a', { keys: [] }, undefined);
  const before = await store.read('a');
  const large = { keys: [{ secret: 'x'.repeat(12_000_000) }] };
  await expect(store.write('a', large, before.version)).rejects.toThrow('is full');
  expect(await store.read('a')).toEqual(before);
});

test.each([
  ['', 'no TLS'],
  ['ssl-mode=REQUIRED', 'TLS'],
  ['ssl={"rejectUnauthorized":false}', 'TLS'],
  ['ssl-mode=VERIFY_CA&ssl-ca=CA', 'TLS'],
  ['ssl-mode=VERIFY_CA', 'self-signed'],
  ['sslaccept=strict', 'self-signed'],
  ['ssl-ca=CA', 'does not match'],
])('the URL with ?%s gives: %s', async (query, result) => {
  const { options, db, name } = await onMysql(servers.MySQL);
  await db.query(`CREATE USER ${name} REQUIRE SSL; GRANT ALL ON ${name}.* TO ${name}`);
  const parameters = query.replace(/=CA$/, `=${servers.MySQL.folder}/data/ca.pem`);
  const store = mysqlStore(
    `${options.store.replace('root@127.0.0.1', `${name}@localhost`)}?${parameters}`,
  );
  onCleanUp(() => store.close());
  const found = await store.read('a').then(
    () => 'TLS',
    ({ message }) => message.replace(/^Access denied.*/, 'no TLS'),
  );
  expect(found).toMatch(result.endsWith('TLS') ? new RegExp(`^${result}$`) : result);
});

test("leaves the app's own pool open", async () => {
  const pool = poolOn((await onMysql(servers.MariaDB)).options.store).promise();
  await (await startApp({ store: mysqlStore(pool), secrets: false })).close();
  expect((await pool.query('SELECT name FROM jwks_rings'))[0]).toHaveLength(1);
});
