import dns from 'node:dns';
import { readFileSync } from 'node:fs';
import { jest } from '@jest/globals';
import { BSON, MongoClient } from 'mongodb';
import { mongodbStore } from 'nestjs-jwks-rotation/mongodb';
import { describeKeyStore, describeStateStore } from 'nestjs-jwks-rotation/testing';
import { withTimeLimit } from '../../../lib/core/common/timing.js';
import { startWithRefresh } from '../../features/sessions/start.js';
import { onMongodb } from '../../features/state/backings.js';
import { describeState } from '../../features/state/describe-state.js';
import { logs, onCleanUp, outcome, startApp, until } from '../../support/app.js';
import { jwksCommand } from '../../support/cli.js';
import { DAY } from '../../support/clock.js';
import { startMongodb, startReplicaSet } from '../../support/databases.js';
import { readFixture } from '../../support/fixtures.js';
import { startProcess } from '../../support/processes.js';
import { startRelay } from '../../support/relay.js';
import {
  describeServer,
  doctor,
  expectDumpToOpen,
  expectNoLateWrite,
  rowOf,
  stateAt,
} from '../describe-server.js';

function clientOn(url, options = {}) {
  const client = new MongoClient(url, options);
  onCleanUp(() => client.close());
  return client;
}

/** Every setting that changes what a call does or returns. */
const ODD = {
  ...{ readPreference: 'secondaryPreferred', w: 0 },
  ...{ promoteValues: false, promoteLongs: false, raw: true, ignoreUndefined: true },
};

const servers: any = {};
beforeAll(async () => {
  [servers.alone, servers.set] = await Promise.all([startMongodb(), startReplicaSet()]);
}, 120_000);
afterAll(() => Promise.all(Object.values<any>(servers).map((server) => server.remove())));

const alone = () => onMongodb(servers.alone);

describe.each(['alone', 'set'])('MongoDB (%s)', (name) => {
  const place = () => onMongodb(servers[name]);
  // The suite requires that a store which offers to push does so.
  const push = name === 'set';
  const byUrl = async () =>
    mongodbStore(servers[name].url.replace(/\/app\??/, `/app?collection=a&push=${push}&`));

  /** Its collections take "a" for "A", and "a" for "a ". */
  async function onOddClient() {
    const client = clientOn(servers[name].url, ODD);
    const db = clientOn(servers[name].url).db();
    for (const end of ['', '_rows', '_log']) {
      const collation = { locale: 'en', strength: 1, alternate: 'shifted' };
      await db.createCollection(`loose${end}`, { collation });
    }
    return mongodbStore(name === 'set' ? client : client.db(), { collection: 'loose', push });
  }

  describeKeyStore('by URL', byUrl);
  describeKeyStore("on the app's client", onOddClient);
  describeStateStore('by URL', byUrl);
  describeStateStore("on the app's client", onOddClient);
  describeState(name, place);

  test('jwks revoke says whether running apps are told', async () => {
    const { store, masterKey } = (await place()).options;
    await startApp({ store, masterKey });
    const env = { JWKS_STORE: store, JWKS_MASTER_KEY: masterKey };
    const { stdout } = await jwksCommand(['revoke', '--all', '--yes'], env);
    expect(stdout).toMatch(push ? /told\s+at\s+once/ : /at\s+their\s+next\s+read/);
  });

  test.each([{}, { timeoutMS: 30_000 }])(
    'a write that waited for a lock does not land (%p)',
    async (options) => {
      const client = clientOn((await place()).options.store, options);
      const admin = client.db('admin');
      await expectNoLateWrite(
        await mongodbStore(client).state(),
        () => admin.command({ fsync: 1, lock: true }),
        () => admin.command({ fsyncUnlock: 1 }),
      );
    },
  );
});

describeServer('MongoDB', alone);

test('the collections of format 1 open, and take writes', async () => {
  const { options, db } = await alone();
  const fixture = readFixture('format-1-mongodb');
  for (const [name, dump] of Object.entries<any>(fixture.collections)) {
    const collection = await db.createCollection(name, dump.options);
    await collection.createIndexes(dump.indexes);
    await collection.insertMany(BSON.EJSON.deserialize(dump.documents, { relaxed: false }));
  }
  await expectDumpToOpen(options.store, fixture);
});

test('a slow writer whose position was taken and swept meanwhile is not missed', async () => {
  const { options, db } = await alone();
  const quick = await stateAt(options.store);
  await quick.append('first', Date.now() + DAY);
  let cursor;
  const collection = (...args: Parameters<typeof db.collection>) => {
    const real = db.collection(...args);
    const updateOne = real.updateOne.bind(real);
    real.updateOne = async (...update) => {
      if (!cursor) {
        await quick.append('expired', 1);
        await quick.append('newest', Date.now() + DAY);
        await quick.sweep(Date.now());
        ({ cursor } = await quick.readLog(undefined));
      }
      return updateOne(...update);
    };
    return real;
  };
  const slow = await mongodbStore(Object.assign(Object.create(db), { collection })).state();
  await slow.append('slow', Date.now() + DAY);
  expect((await quick.readLog(cursor)).entries).toEqual(['slow']);
});

test('the entries of rival processes each appear once, to a reader in between', async () => {
  const { store } = (await onMongodb(servers.set)).options;
  const [reader, ...writers] = await Promise.all([0, 1, 2, 3, 4].map(() => stateAt(store)));
  const entries = Array.from({ length: 60 }, (_, index) => `${index}`);
  const writing = Promise.all(
    entries.map((entry, i) => writers[i % 4].append(entry, Date.now() + DAY)),
  );
  const seen = [];
  let cursor;
  await until(async () => {
    const page = await reader.readLog(cursor);
    seen.push(...page.entries);
    ({ cursor } = page);
    expect(seen.toSorted()).toEqual(entries.toSorted());
  });
  await writing;
});

test("the URL's read preference has no say", async () => {
  const { options } = await onMongodb(servers.set);
  const store = `${options.store}&readPreference=secondary&readPreferenceTags=dc:none`;
  expect((await startApp({ ...options, store })).jwks.kid).toEqual(expect.any(String));
});

test('a start that fails says what to check, and leaves no connection', async () => {
  const relay = await startRelay(servers.alone.url);
  onCleanUp(relay.close);
  for (const [end, advice] of [
    ['.b', /cannot contain/],
    ['?replicaSet=wrong&serverSelectionTimeoutMS=200', /No primary.*replicaSet/],
  ]) {
    await expect(startApp({ store: relay.url + end, secrets: false })).rejects.toThrow(advice);
    await until(() => expect(relay.connections()).toBe(0));
  }
});

test('a read that hangs holds up no later entry', async () => {
  const { db } = await alone();
  let hangs = true;
  const collection = (...args: Parameters<typeof db.collection>) =>
    Object.assign(db.collection(...args), hangs && { findOne: () => new Promise(() => {}) });
  const state = await mongodbStore(Object.assign(Object.create(db), { collection })).state();
  await expect(withTimeLimit(state.append('first', 1, 100), 5000)).rejects.not.toThrow('5 s');
  hangs = false;
  await state.append('second', Date.now() + DAY);
  expect((await state.readLog(undefined)).entries).toEqual(['second']);
});

test('a write that the other members lack is not said to be undone', async () => {
  const state = await stateAt((await onMongodb(servers.set)).options.store);
  await state.swap('a', undefined, rowOf('old'));
  const primary = await servers.set.primary();
  const others = servers.set.members.filter((member) => member !== primary);
  const admins = others.map(({ url }) => clientOn(url, { directConnection: true }).db('admin'));
  const onEach = (command) => Promise.all(admins.map((admin) => admin.command(command)));
  await onEach({ fsync: 1, lock: true });
  const failure = await state.swap('a', 'old', rowOf('new'), 1000).catch((error) => error);
  await onEach({ fsyncUnlock: 1 });
  expect(failure.message).toMatch(/not confirmed.*may still/);
  await until(async () => expect(await state.get('a')).toBe('new'));
});

test('a pool with no room for change streams polls', async () => {
  const { options } = await onMongodb(servers.set);
  const store = `${options.store}&maxPoolSize=1`;
  const { sessions } = await startWithRefresh({ ...options, store });
  await sessions.refresh((await sessions.issue({})).refreshToken);
  const env = { JWKS_STORE: store, JWKS_MASTER_KEY: options.masterKey };
  const { stdout } = await jwksCommand(['revoke', '--all', '--yes'], env);
  expect([stdout, logs.error]).toEqual([expect.stringMatching(/their\s+next\s+read/), []]);
});

test('a sweep adds the indexes that it uses, and rows are listed in pages', async () => {
  const { options, db } = await alone();
  const state = await stateAt(options.store);
  const rows: any = db.collection('jwks_rings_rows');
  await rows.insertMany(
    Array.from({ length: 2400 }, (_, index) => {
      return { _id: Buffer.from(`é${index}`), value: 'a', expiresAt: index % 2 ? 1 : null };
    }),
  );
  await state.sweep(Date.now());
  const first = await state.listRows(undefined);
  const second = await state.listRows(first.cursor);
  const keys = new Set([...first.rows, ...second.rows].map(({ key }) => key));
  expect([keys.size, second.cursor, await rows.indexExists('expiresAt_1')]).toEqual([
    1200,
    undefined,
    true,
  ]);
});

test('a server that is full says so, and that is no lost race', async () => {
  const { options, db } = await alone();
  const { jwks } = await startApp(options);
  const state = await stateAt(options.store);
  const fail = (mode) =>
    db.admin().command({
      configureFailPoint: 'failCommand',
      mode,
      data: { failCommands: ['insert', 'update'], errorCode: 14031, errorMessage: 'out of disk' },
    });
  await fail('alwaysOn');
  onCleanUp(() => fail('off'));
  await expect(jwks.rotateKeys()).rejects.toThrow(
    /^Cannot write the ring "jwks": MongoDB: Failing/,
  );
  await expect(state.swap('a', undefined, rowOf('a'))).rejects.toMatchObject({ code: 14031 });
});

test("the docs' roles serve an app and a follower, and a user who cannot write is told", async () => {
  const server = await startMongodb('--auth');
  onCleanUp(server.remove);
  const as = (user, password = 'p%23ss') => server.url.replace('//', `//${user}:${password}@`);
  const create = (url, createUser, roles) =>
    clientOn(url).db().command({ createUser, pwd: 'p#ss', roles });
  await create(server.url.replace('app', 'admin'), 'root', ['root']);
  const [, writes, reads] = /the role `(\w+)`.*? only `(\w+)`/.exec(
    readFileSync('docs/databases.md', 'utf8'),
  );
  await create(`${as('root')}?authSource=admin`, 'writer', [writes]);
  await create(`${as('root')}?authSource=admin`, 'reader', [reads]);
  const { masterKey } = (await alone()).options;

  const writer = await startWithRefresh({ store: as('writer'), masterKey });
  const { accessToken } = await writer.sessions.issue({});
  await writer.revocation.revokeToken(accessToken);
  await (await stateAt(as('writer'))).sweep(Date.now());
  const options = { store: as('reader'), masterKey };
  const { jwks } = await startWithRefresh({ ...options, role: 'follow' });
  expect([await outcome(jwks.verify(accessToken)), logs.warn]).toEqual(['TOKEN_REVOKED', []]);
  await expect(startApp({ ...options, algorithm: 'ES256' })).rejects.toThrow(
    /^Cannot write the ring "jwks": MongoDB: not authorized on app to update\.$/,
  );
  expect(await doctor(options)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('readWrite'),
  });
  await expect(startApp({ store: as('writer', 'hunter2'), masterKey })).rejects.toThrow(
    /MongoDB: Authentication failed(?!.*hunter2).*authSource/,
  );
});

test('a mongodb+srv:// URL finds its server by DNS', async () => {
  const found = [{ name: 'a.db.test.invalid', port: servers.alone.port }];
  const loopback = (_name, how, done = how) =>
    how.all ? done(null, [{ address: '127.0.0.1', family: 4 }]) : done(null, '127.0.0.1', 4);
  const answer = async (_name, type) =>
    type === 'SRV' ? found : Promise.reject(Object.assign(new Error('none'), { code: 'ENODATA' }));
  const spies = [
    jest.spyOn(dns.promises, 'resolve').mockImplementation(answer as any),
    jest.spyOn(dns, 'lookup').mockImplementation(loopback as any),
  ];
  onCleanUp(() => spies.forEach((spy) => spy.mockRestore()));
  const { options, db } = await alone();
  const store = `mongodb+srv://db.test.invalid/${db.databaseName}?tls=false&collection=srv`;
  await startApp({ ...options, store });
  expect(await db.collection('srv').countDocuments()).toBeGreaterThan(0);
});

test("leaves the app's own client open", async () => {
  const client = clientOn((await alone()).options.store);
  const closed = jest.fn();
  await (
    await startApp({ store: mongodbStore(client.on('topologyClosed', closed)), secrets: false })
  ).close();
  expect(closed).not.toHaveBeenCalled();
});

test('a replica set pushes changes, also after its primary dies, and lets the process exit', async () => {
  const { options } = await onMongodb(servers.set);
  const all = { ...options, refresh: {}, refreshInterval: '1h' };
  const [a, b] = await Promise.all([startProcess(all), startProcess(all)]);
  for (const dies of [false, true]) {
    if (dies) await (await servers.set.primary()).stop();
    for (const revoke of [
      () => a.call('jwks.revokeKey'),
      (token) => a.call('revocation.revokeToken', token),
    ]) {
      const token = await a.call('jwks.sign', {});
      await until(() => b.call('jwks.verify', token));
      await until(() => revoke(token));
      expect((await b.call('test.refusal', token)).code).toBe('TOKEN_REVOKED');
    }
  }
  await b.call('app.close');
  await b.call('test.letGo');
  expect(await b.exited).toEqual([0, null]);
});
