import { EventEmitter } from 'node:events';
import { performance } from 'node:perf_hooks';
import { jest } from '@jest/globals';
import { redisStore } from 'nestjs-jwks-rotation/redis';
import { cloudStore } from '../../lib/stores/common/cloud-store.js';
import { MOST_RINGS } from '../../lib/stores/common/ring-names.js';
import { serverStore } from '../../lib/stores/common/server-store.js';
import { startTenants, watchedStore } from '../features/tenants/start.js';
import { onCleanUp, until } from '../support/app.js';

async function readMany(store, count = MOST_RINGS + 1) {
  for (let number = 0; number < count; number++) await store.read(`other.${number}`);
}

/** A server that pushes nothing, so that only a new subscription tells of a change. */
function silentServer() {
  const rings = new Map();
  const link = { cut: () => {} };
  const store = serverStore({
    get: async (ring) => rings.get(ring),
    swap: async (ring, text, version, expected) =>
      rings.get(ring)?.version === expected && !!rings.set(ring, { text, version }),
    subscribe: () => async (onLost) => ((link.cut = onLost), () => {}),
    close: async () => {},
  });
  return { store, link };
}

test.each([
  [2, ['other.0', 'other.1']],
  [2 * MOST_RINGS, ['*']],
])('a store that has read %i rings names %j on subscribing', async (count, expected) => {
  const { store } = silentServer();
  await readMany(store, count);
  const heard = [];
  onCleanUp(store.watch((ring) => heard.push(ring)));
  await until(() => expect(heard.slice(0, 3)).toEqual(expected), 1000);
});

test.each([0, MOST_RINGS + 1])(
  'revocations that were missed arrive after a reconnect, with %i other rings read',
  async (count) => {
    const { store, link } = silentServer();
    const options = { refreshInterval: '1h', tenants: { store: watchedStore().store } };
    const a = await startTenants({ ...options, store: { ...store, watch: undefined } });
    const b = await startTenants({ ...options, store });
    const acme = await a.tenants.create('acme');
    const [own, ofAcme] = [await a.jwks.sign({}), await acme.sign({})];
    const answers = async () => [await b.guard(own, '/me'), await b.guard(ofAcme)];
    expect(await answers()).toEqual(['valid', 'valid']);
    await readMany(store, count);
    await Promise.all([a.jwks.revokeKey(), acme.revokeKey()]);
    expect(await answers()).toEqual(['valid', 'valid']);
    link.cut();
    await until(async () => expect(await answers()).toEqual(['TOKEN_REVOKED', 'TOKEN_REVOKED']));
  },
);

test('among many rings, a cloud store forgets only those that it saw over a minute ago', async () => {
  let [now, revision] = [0, 2];
  const clock = jest.spyOn(performance, 'now').mockImplementation(() => now);
  onCleanUp(() => clock.mockRestore());
  const store = cloudStore({
    name: 'A cloud',
    maxBytes: 1000,
    answersLate: true,
    get: async () => ({ text: JSON.stringify({ revision, keys: [] }), version: `${revision}` }),
    swap: async () => undefined,
  });
  const readLate = async () => {
    revision = 1;
    const { version } = await store.read('first');
    revision = 2;
    return version;
  };
  await store.read('first');
  await readMany(store);
  expect(await readLate()).toBe('2');

  // Only a ring that was forgotten is news when it is read again, which starts a new minute.
  now += 60_000;
  await store.read('last');
  await store.read('first');
  expect(await readLate()).toBe('2');
});

test('among many rings, a Redis cluster is asked again for the node of the oldest', async () => {
  let redirects = 0;
  const moved = Object.assign(new Error('MOVED 1 127.0.0.1:2'), { name: 'ReplyError' });
  const node = (options) =>
    Object.assign(new EventEmitter(), {
      options,
      stream: { unref() {} },
      duplicate: node,
      connect: async () => {},
      cluster: async () => [],
      async hmget() {
        if (options.port === 2) return [];
        redirects++;
        throw moved;
      },
    });
  const nodes = () => [node({ host: '127.0.0.1', port: 1 })];
  const store = redisStore({ status: 'ready', isCluster: true, options: {}, nodes } as any);
  const redirectsOf = async (ring) => {
    redirects = 0;
    await store.read(ring);
    return redirects;
  };
  expect([await redirectsOf('first'), await redirectsOf('first')]).toEqual([1, 0]);
  await readMany(store);
  expect(await redirectsOf('first')).toBe(1);
});
