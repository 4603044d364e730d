import { jest } from '@jest/globals';
import { Redis } from 'ioredis';
import { redisStore } from 'nestjs-jwks-rotation/redis';
import { onCleanUp, until } from '../../support/app.js';
import { useFakeClock } from '../../support/clock.js';
import { startRelay } from '../../support/relay.js';
import { startRedis } from '../../support/servers.js';

const document = { keys: [] };

async function start() {
  const server = await startRedis();
  const relay = await startRelay(server.url);
  const admin = new Redis(server.url, { disconnectTimeout: 0 });
  const store = redisStore(relay.url);
  onCleanUp(async () => {
    await store.close();
    admin.disconnect();
    relay.close();
    await server.remove();
  });
  await admin.ping();
  useFakeClock();
  await store.write('ring', document, undefined);
  return { relay, admin, store };
}

/** Loses the store's connection under a write, which fails 5 s later. */
async function loseConnection(relay, store) {
  const caught = relay.hang('lost');
  const write = store.write('other', document, undefined).catch((error) => error);
  await caught;
  relay.resume();
  return { write };
}

test.each([
  ['a ring', async (store) => (await store.read('ring')).document, document],
  ['a row', async (store) => (await store.state()).get('row'), 'value'],
  ['the log', async (store) => (await (await store.state()).readLog()).entries, ['entry']],
])('a read of %s outlives a connection that was dead before it', async (_what, read, expected) => {
  const { relay, store } = await start();
  const state = await store.state();
  await state.swap('row', undefined, { value: 'value' });
  await state.append('entry', Date.now() + 60_000);
  const { write } = await loseConnection(relay, store);
  await jest.advanceTimersByTimeAsync(2000);
  const reading = read(store);
  await jest.advanceTimersByTimeAsync(3000);
  expect(await reading).toEqual(expected);
  // A write may have landed, so it is never sent twice.
  expect((await write).message).toBe('Command timed out');
  expect(await store.read('other')).toBeUndefined();
});

test('a connection that misses a deadline is replaced, even if bytes still come', async () => {
  const { relay, admin, store } = await start();
  const caught = relay.hang('late');
  const reading = store.read('ring');
  const write = store.write('other', document, undefined).catch((error) => error);
  await caught;
  await jest.advanceTimersByTimeAsync(4000);
  // The server answers the read, and then nothing more on this connection.
  await admin.call('CLIENT', 'PAUSE', 600_000, 'WRITE');
  relay.resume();
  await reading;
  await jest.advanceTimersByTimeAsync(1000);
  expect((await write).message).toBe('Command timed out');
  expect((await store.read('ring')).document).toEqual(document);
});

test('writes reach the new primary after a failover', async () => {
  const { relay, admin, store } = await start();
  const primary = await startRedis();
  onCleanUp(() => primary.remove());
  await admin.replicaof('127.0.0.1', new URL(primary.url).port);
  relay.moveTo(primary.url);
  await expect(store.write('other', document, undefined)).rejects.toThrow('READONLY');
  expect(await store.write('other', document, undefined)).toBe(true);
});

test("another error of the server's leaves the connection to the other commands", async () => {
  const { admin, store } = await start();
  await admin.set('jwks:ring:text', 'not a hash');
  const opened = async () => /total_connections_received:(\d+)/.exec(await admin.info('stats'))[1];
  const before = await opened();
  await expect(store.read('text')).rejects.toThrow('WRONGTYPE');
  expect((await store.read('ring')).document).toEqual(document);
  expect(await opened()).toBe(before);
});

test('a read that a shutdown cuts off opens no new connection', async () => {
  const { relay, store } = await start();
  await loseConnection(relay, store);
  const reading = store.read('ring').catch((error) => error);
  await jest.advanceTimersByTimeAsync(1);
  await store.close();
  await jest.advanceTimersByTimeAsync(1);
  expect((await reading).message).toBe('Connection is closed.');
  await until(() => expect(relay.connections()).toBe(0));
});
