import { generateKeyPairSync } from 'node:crypto';
import { JwksModule, JwksService, memoryStore } from 'nestjs-jwks-rotation';
import { logs, startApp } from '../support/app.js';
import { newMasterKey } from '../support/stores.js';

const SECRET = 'hunter2!'.repeat(4);
const withSecret = (current) => ({ secrets: { keys: { access_token: { current } } } });
const withKey = () => ({ importKeys: [{ key: generateKeyPairSync('ed25519').publicKey }] });

async function startTwice(...both) {
  const modules = both.map((options) => JwksModule.forRoot({ store: 'memory:', ...options }));
  return { ...(await startApp({}, { module: modules[0], imports: [modules[1]] })), modules };
}

test.each<[string, object, object]>([
  ['tokens', { tokens: { issuer: 'a' } }, { tokens: { issuer: 'b' } }],
  ['guard', { guard: { global: true } }, {}],
  ['signing keys', { algorithm: 'ES256' }, {}],
  ['signing keys', withKey(), withKey()],
  ['secrets', withSecret(SECRET), withSecret(`${SECRET}?`)],
  ['audit', {}, { audit: () => undefined }],
  ['store', {}, { store: memoryStore() }],
  ['masterKey', { masterKey: newMasterKey() }, { masterKey: newMasterKey() }],
])('two imports with other options for %s stop the start', async (name, first, second) => {
  const { message } = await startTwice(first, second).then(
    () => ({ message: 'It started.' }),
    (error) => error,
  );
  expect(message).toMatch(new RegExp(`imported twice.* ${name}\\. Import it once`));
  expect(message).not.toContain('hunter2');
});

test('two imports whose options mean the same share their keys, with a warning', async () => {
  const same = { masterKey: newMasterKey(), ...withSecret(SECRET), ...withKey() };
  const { app, get, modules } = await startTwice(
    { ...same, store: memoryStore(), rotationInterval: '7d' },
    { ...same, store: memoryStore(), controller: false },
  );
  for (const module of modules) {
    const jwks = app.select(module).get(JwksService, { strict: true });
    await get('/me', await jwks.sign({})).expect(200);
  }
  expect(logs.warn).toEqual([expect.stringContaining('imported twice')]);
});
