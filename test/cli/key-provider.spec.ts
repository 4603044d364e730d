import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { published, startApp, until } from '../support/app.js';
import { startWithCommand } from '../support/cli.js';
import { down, fakeProvider } from '../support/fake-provider.js';
import { newMasterKey } from '../support/stores.js';

const options = { masterKey: newMasterKey(), secrets: false };

test('the command stores a request, and the app makes the key at its provider', async () => {
  const keyProvider = fakeProvider();
  const { run, close, keysDirectory } = await startWithCommand({ ...options, keyProvider });
  await close();
  expect((await run('rotate')).stdout).toContain('activated');
  const waits = 'the running app makes the new key, since the ring has its keys at Fake KMS.';
  expect((await run('revoke', '--all', '--yes')).stdout).toContain(waits);
  const { keys } = JSON.parse(readFileSync(join(keysDirectory, 'metadata.json'), 'utf8'));
  expect(keys.map(({ status }) => status)).toEqual(['revoked', 'revoked']);

  const { jwks } = await startApp({ ...options, keyProvider, keysDirectory });
  await jwks.verify(await jwks.sign({}));
  await until(() => expect(keyProvider.kids()).toEqual(published(jwks).sort()));
});

test('status, doctor and sign say where the keys are', async () => {
  const keyProvider = fakeProvider();
  const { run, close, keysDirectory } = await startWithCommand({ ...options, keyProvider });
  const [status, doctor, sign] = await Promise.all([run('status'), run('doctor'), run('sign')]);
  expect(status.stdout).toContain('private keys at Fake KMS');
  expect(doctor.stdout).toContain('Fake KMS, which only the app can reach');
  expect([sign.stdout, sign.stderr]).toEqual(['', expect.stringContaining('key is at Fake KMS')]);

  await close();
  await startApp({ ...options, keysDirectory });
  const [name] = keyProvider.keys.keys();
  expect((await run('doctor')).stdout).toContain(name);
  expect((await run('purge')).stdout).toContain(name);
  expect((await run('doctor')).stdout).not.toContain(name);
});

test('doctor points to the provider when that makes no key', async () => {
  const keyProvider = fakeProvider();
  const { run, jwks } = await startWithCommand({ ...options, keyProvider });
  keyProvider.fault = (method, call) => (method === 'create' ? down() : call());
  await jwks.revokeAllKeys();
  const { stdout } = await run('doctor');
  expect(stdout).toMatch(/no active key.*log for errors from Fake KMS/);
  expect(stdout).toMatch(/failed orders? for a key/);
  expect(stdout).not.toContain('yet to destroy');
});

test('purge keeps tracking keys whose provider an earlier release has dropped from the policy', async () => {
  const { json, close, keysDirectory } = await startWithCommand({
    secrets: false,
    keyProvider: fakeProvider(),
  });
  await close();
  const path = join(keysDirectory, 'metadata.json');
  const ring = JSON.parse(readFileSync(path, 'utf8'));
  writeFileSync(path, JSON.stringify({ ...ring, policy: { ...ring.policy, provider: undefined } }));
  expect((await json('purge')).untracked).toEqual([]);
  expect(readFileSync(path, 'utf8')).not.toContain('purged');
});
