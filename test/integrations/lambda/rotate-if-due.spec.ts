import { setTimeout as sleep } from 'node:timers/promises';
import { rotateIfDue } from 'nestjs-jwks-rotation/serverless';
import { muteConsole } from '../../support/app.js';
import { DAY, setTime, START, useFakeClock } from '../../support/clock.js';
import { serve } from '../../support/http.js';
import { shell } from '../../support/shell.js';
import { fakeProvider } from '../../support/fake-provider.js';
import { faultyStore, newMasterKey } from '../../support/stores.js';

const withHook = (test, own = {}) => ({
  secrets: { keys: { db: { hooks: { set() {}, test }, ...own } } },
});

test.each<[string, (store) => any, string]>([
  ['the store is down', (store) => void (store.fault = 'down'), 'The store is down'],
  ['the store takes no write', (store) => void (store.fault = 'read-only'), 'Cannot write'],
  ['the store cannot be opened', () => ({ store: 'aws-secrets://a?regoin=x' }), 'regoin'],
  ['the master key is wrong', () => ({ masterKey: newMasterKey() }), 'master key is wrong'],
  ['the master key is missing', () => ({ masterKey: undefined }), 'Set masterKey'],
  ['the first secret fails its hook', () => withHook(() => false), 'The test hook'],
  [
    'the data keys are damaged',
    async (store) => {
      await store.put({ keys: 1 }, 'data.keys');
      return { encryption: true };
    },
    'not valid',
  ],
])('a run notifies once, and then throws, when %s', async (_name, spoil, message) => {
  muteConsole();
  useFakeClock();
  const [store, told] = [faultyStore(), []];
  const options = { store, masterKey: newMasterKey() };
  await rotateIfDue(options);
  setTime(START + 8 * DAY);
  const notify = [{ notify: (event) => sleep(5).then(() => void told.push(event)) }];
  await expect(rotateIfDue({ ...options, notify, ...(await spoil(store)) })).rejects.toThrow(
    message,
  );
  expect(told.filter(({ type }) => type === 'rotation_failed')).toMatchObject([
    { error: expect.stringContaining(message) },
  ]);
});

test('a hook that fails a due rotation is told once', async () => {
  muteConsole();
  useFakeClock();
  const told = [];
  const options = {
    store: faultyStore(),
    masterKey: newMasterKey(),
    notify: [{ notify: (event) => void told.push(event) }],
    ...withHook(() => false, { current: 'old' }),
  };
  await rotateIfDue(options);
  setTime(START + 40 * DAY);
  await expect(rotateIfDue(options)).rejects.toThrow('The test hook');
  expect(told.filter(({ type }) => type === 'rotation_failed')).toMatchObject([{ ring: 'db' }]);
});

test.each([
  ['succeeds', 'memoryStore()', 'was activated'],
  ['fails', '{ ...memoryStore(), read: () => Promise.reject(new Error("Down.")) }', 'Down.'],
])(
  'Sentry has its events when a run %s, and the function is frozen',
  async (_name, store, text) => {
    const { url, requests } = await serve(() => ({}));
    const PROGRAM = `
    import * as Sentry from '@sentry/node';
    import { memoryStore } from 'nestjs-jwks-rotation';
    import { sentry } from 'nestjs-jwks-rotation/notify';
    import { rotateIfDue } from 'nestjs-jwks-rotation/serverless';
    Sentry.init({ dsn: process.env.DSN, defaultIntegrations: false, sendClientReports: false });
    const options = { masterKey: 'ab'.repeat(32), secrets: false, notify: [sentry(Sentry)] };
    await rotateIfDue({ ...options, store: ${store} }).catch(() => {});
    process.exit();`;
    const DSN = `${url.replace('//', '//key@')}/1`;
    await shell('node --input-type=module -e "$PROGRAM"', '.', {
      PROGRAM,
      DSN,
      no_proxy: '127.0.0.1',
    });
    expect(requests.map(({ body }) => body)).toEqual([expect.stringContaining(text)]);
  },
);

test.each<[string, (store) => any]>([
  ['the store is down', (store) => void (store.fault = 'down')],
  ['the master key is missing', () => ({ masterKey: undefined })],
  [
    'the data keys are damaged',
    (store) => store.put({ keys: 1 }, 'data.keys').then(() => ({ encryption: true })),
  ],
  [
    'data keys lack a master key',
    () => ({ masterKey: undefined, keyProvider: fakeProvider(), encryption: true }),
  ],
])('a run closes its store when %s', async (_name, spoil) => {
  muteConsole();
  let closings = 0;
  const store = Object.assign(faultyStore(), { close: async () => void closings++ });
  const options = { store, masterKey: newMasterKey(), ...(await spoil(store)) };
  await expect(rotateIfDue(options)).rejects.toThrow();
  expect(closings).toBe(1);
});
