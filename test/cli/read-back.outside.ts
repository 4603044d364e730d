import { EncryptionModule, EncryptionService } from 'nestjs-jwks-rotation/encryption';
import { vaultStore } from 'nestjs-jwks-rotation/vault';
import { fakeVault } from '../stores/cloud/fakes/vault.js';
import { startApp } from '../support/app.js';
import { jwksCommand, startWithCommand } from '../support/cli.js';
import { newMasterKey } from '../support/stores.js';

const masterKey = newMasterKey();

async function onVault(options = {}, host = {}) {
  const fake = Object.assign(await fakeVault(), { throttleEvery: 0, lateEvery: 0 });
  const store = vaultStore({ address: fake.url, token: 'dummy' });
  const app = await startApp({ store, secrets: false, ...options }, host);
  const env = { VAULT_ADDR: fake.url, JWKS_STORE: 'vault:///secret/jwks?token=dummy' };
  return { ...app, fake, run: (args, more = {}) => jwksCommand(args, { ...env, ...more }) };
}

test('revoke says what is refused, where, and how soon apps follow', async () => {
  const [files, vault] = [await startWithCommand({ masterKey }), await onVault()];
  const [pushed, polled] = await Promise.all([
    files.run('revoke', '--all', '--yes'),
    vault.run(['revoke', vault.jwks.kid, '--yes']),
  ]);
  expect(pushed.stdout).toMatch(
    /Read back.* every earlier key of jwks, access_token, .*\nRunning apps .*at once.*5 seconds.*\nOther services.*\nStore: file:/,
  );
  expect(pushed.stdout).toContain(`Store: file:${files.keysDirectory}\n`);
  expect(polled.stdout).toMatch(
    new RegExp(
      `Read back.* ${vault.jwks.kid} of jwks.\nRunning apps (?!.*at once).*1 minute.*\n.*\nStore: vault:///secret/jwks\n$`,
    ),
  );
});

test('a change that the store acknowledges and loses is a failure', async () => {
  const { fake, run, jwks, app } = await onVault(
    { masterKey },
    { imports: [EncryptionModule.forRoot()] },
  );
  const encryption = app.get(EncryptionService);
  const dataKey = encryption.listKeys().find(({ status }) => status === 'active').kid;
  await Promise.all([jwks.rotateKeys(), encryption.rotateKeys()]);
  fake.losesWrites = true;
  const commands = [
    ['revoke', jwks.kid, '--yes'],
    ['revoke', '--all', '--yes'],
    ['rotate'],
    ['rollback'],
    ['destroy', dataKey.slice(0, 8), '--yes'],
    ['reseal'],
  ];
  const JWKS_MASTER_KEY = `${newMasterKey()},${masterKey}`;
  expect(await Promise.all(commands.map((args) => run(args, { JWKS_MASTER_KEY })))).toEqual(
    commands.map(() => ({
      code: 3,
      stdout: '',
      stderr: expect.stringMatching(/does not show the change.*\nStore: vault:/),
    })),
  );
});
