import { startApp } from '../../support/app.js';
import { faultyStore } from '../../support/stores.js';

async function startAfter(path, value) {
  const options = { store: faultyStore(), secrets: false };
  await (await startApp(options)).close();
  const document = await options.store.document();
  const names = path.split('.');
  names.slice(0, -1).reduce((within, name) => within[name], document)[names.at(-1)] =
    typeof value === 'function' ? value(document) : value;
  await options.store.put(document);
  return { started: await startApp(options), store: options.store };
}

// What a user may type loosely, a store must hold exactly.
test.each<any>([
  ['revision', '3'],
  ['rings', 'access_token'],
  ['unfinished', 'true'],
  ['policy.algorithm', 'eddsa'],
  ['policy.retention', 0],
  ['policy.schedule.every', '7d'],
  ['policy.schedule.every', undefined],
  ['keys', {}],
  ['keys', ({ keys }) => [...keys, ...keys]],
  ['keys.0', null],
  ['keys.0.kid', ''],
  ['keys.0.createdAt', null],
  ['keys.0.expiresAt', undefined],
  ['keys.0.retired', false],
  ['keys.0.history.0.at', undefined],
])('a stored ring is refused by the place, when %s is %p', async (path, value) => {
  await expect(startAfter(path, value)).rejects.toThrow(`"jwks": ${path} is missing or not valid`);
});

test.each(['later', 'policy.later', 'keys.0.later'])(
  'the unknown member %s is accepted, and not written back',
  async (path) => {
    const { store } = await startAfter(path, 'from a later release');
    expect(JSON.stringify(await store.document())).not.toContain('from a later release');
  },
);
