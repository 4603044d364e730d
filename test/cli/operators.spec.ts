import { spawn } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { jest } from '@jest/globals';
import { ConfigModule } from '@nestjs/config';
import jwt from 'jsonwebtoken';
import { jwksConfig, JwksModule } from 'nestjs-jwks-rotation';
import { EncryptionModule, EncryptionService } from 'nestjs-jwks-rotation/encryption';
import { vaultStore } from 'nestjs-jwks-rotation/vault';
import { fakeVault } from '../stores/cloud/fakes/vault.js';
import { onCleanUp, startApp, tempFolder } from '../support/app.js';
import { BIN, jwksCommand, startWithCommand } from '../support/cli.js';
import { DAY, useFakeClock } from '../support/clock.js';
import { newMasterKey } from '../support/stores.js';

const masterKey = newMasterKey();

async function onVault(options = {}, host = {}) {
  const fake = Object.assign(await fakeVault(), { throttleEvery: 0, lateEvery: 0 });
  const store = vaultStore({ address: fake.url, token: 'dummy' });
  const app = await startApp({ store, secrets: false, ...options }, host);
  const env = { VAULT_ADDR: fake.url, JWKS_STORE: 'vault:///secret/jwks?token=dummy' };
  return { ...app, fake, run: (args, more = {}) => jwksCommand(args, { ...env, ...more }) };
}

describe('revoke', () => {
  test('says what is refused, where, and how soon apps follow', async () => {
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

  test('takes the first characters of a kid, unless they fit two keys', async () => {
    const pair = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const [twin, other] = [pair(), pair()];
    const importKeys = [
      { key: twin.publicKey, kid: 'partner-1' },
      { key: other.publicKey, kid: 'partner-2' },
    ];
    const { run, json, jwks, keysDirectory, env } = await startWithCommand({
      masterKey,
      importKeys,
    });
    const { kid } = jwks;
    expect(
      await Promise.all([
        run('revoke'),
        run('revoke', 'partner', '--yes'),
        run('revoke', kid.slice(0, 3), '--yes'),
        run('revoke', 'partner-1'),
        json('revoke', kid.slice(0, 8), '--yes'),
      ]),
    ).toMatchObject([
      { code: 2, stderr: expect.stringMatching(/^Say what to revoke/) },
      { code: 2, stderr: expect.stringContaining('partner-1, partner-2') },
      { code: 1, stderr: expect.stringContaining(keysDirectory) },
      { code: 2, stderr: expect.stringContaining(`in file:${keysDirectory}? `) },
      {
        store: `file:${keysDirectory}`,
        refused: [{ ring: 'jwks', kids: [kid] }],
        apps: { push: true, refreshInterval: 5000 },
      },
    ]);

    await jwks.revokeKey('partner-1');
    const input = twin.publicKey.export({ type: 'spki', format: 'pem' }) as string;
    expect(await jwksCommand(['import', '-'], env, { input })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('is revoked'),
    });
  });

  test('revokes the same secret in another ring, with no app running', async () => {
    const current = 'ab'.repeat(32);
    const keys = { access_token: { current }, magic_link: { current } };
    const { json, close } = await startWithCommand({ masterKey, secrets: { keys } });
    await close();
    const [{ kid }] = (await json('status', 'magic_link')).rings;
    await json('revoke', kid, '--yes');
    expect((await json('inspect', jwt.sign({}, current))).valid).toBe(false);
  });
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

test('a default store is called that, and pointed out when no app has used it lately', async () => {
  const [old, live] = [tempFolder(), tempFolder()];
  useFakeClock(Date.now() - 30 * DAY);
  await (await startApp({ keysDirectory: join(old, 'keys'), masterKey })).close();
  jest.useRealTimers();
  await startApp({ keysDirectory: join(live, 'keys'), masterKey });
  const run = (cwd, ...args) => jwksCommand(args, { JWKS_MASTER_KEY: masterKey }, { cwd });
  const warning = expect.stringMatching(/^No app has written to .*keys for 30 days.*--store/);
  expect(await Promise.all([run(old, 'revoke', '--all', '--yes'), run(live, 'status')])).toEqual([
    { code: 0, stdout: expect.stringContaining(`file:${old}/keys (the default`), stderr: warning },
    { code: 0, stdout: expect.stringContaining(`file:${live}/keys (the default`), stderr: '' },
  ]);
  // The command's own write is no sign of an app.
  expect((await run(old, 'status')).stderr).toEqual(warning);
});

test('inspect waits for input that comes late', async () => {
  const { jwks, env } = await startWithCommand({ masterKey });
  const token = await jwks.sign({});
  // Once a program has touched a pipe, it no longer blocks. Reading it at once then fails.
  const touch = `data:text/javascript,process.stdin.on("newListener", (name) => /^(readable|data)$/.test(name) && process.send(1))`;
  const args = ['--import', touch, BIN, 'inspect'];
  const child = spawn(process.execPath, args, {
    env,
    cwd: tempFolder(),
    stdio: ['pipe', 'pipe', 'pipe', 'ipc'],
  });
  onCleanUp(() => child.kill());
  const output = text(child.stdout);
  await Promise.race([once(child, 'message'), once(child, 'exit')]);
  child.stdin.on('error', () => {}).end(token);
  expect(await output).toMatch(/^Passes/);
});

test('.env gives the values that an app with expandVariables has, and keeps a bare $', async () => {
  const cwd = tempFolder();
  const envFilePath = join(cwd, '.env');
  writeFileSync(
    envFilePath,
    `APP=shop\nJWKS_AUDIENCE=\${APP}-api\nJWKS_ISSUER=$APP-\${STAGE:-dev}-\\$APP\n` +
      `JWKS_KEYS_DIRECTORY=${cwd}/\${APP}\nJWKS_MASTER_KEY=${masterKey}\n`,
  );
  const replaced = jest.replaceProperty(process, 'env', {});
  onCleanUp(() => replaced.restore());
  const imports = [await ConfigModule.forRoot({ envFilePath, expandVariables: true })];
  const module = JwksModule.forRootAsync(jwksConfig.asProvider());
  const { jwks } = await startApp({}, { module, imports });
  const sign = async () => (await jwksCommand(['sign'], {}, { cwd })).stdout.trim();
  expect(await jwks.verify(await sign())).toMatchObject({ aud: 'shop-api', iss: 'shop-dev-$APP' });

  writeFileSync(envFilePath, 'JWKS_ISSUER=pa$word\n', { flag: 'a' });
  expect(jwt.decode(await sign())).toMatchObject({ iss: 'pa$word' });
});

test('tables fit 80 columns, and counts are in good English', async () => {
  const { jwks, env } = await startWithCommand({ masterKey });
  await jwks.revokeKey();
  await jwks.rotateKeys();
  const run = async (...args) => (await jwksCommand(args, { ...env, COLUMNS: '80' })).stdout;
  const outputs = await Promise.all([run('status'), run('history'), run('doctor'), run('purge')]);
  expect(outputs.flatMap((output) => output.match(/^.{81,}/gm) ?? [])).toEqual([]);
  expect(outputs[0]).toMatch(new RegExp(`^  ${jwks.kid.slice(0, 8)}  active .*#.* since `, 'm'));
  expect(outputs[1]).toContain('rotateKeys()');
  expect(outputs[3]).toContain('1 dead key.');
});

test('reseal says that it replaced the standby keys, and so does their history', async () => {
  const { env, jwks } = await startWithCommand({ masterKey });
  const standby = jwks.listKeys().find(({ status }) => status === 'pending').kid;
  const both = { ...env, JWKS_MASTER_KEY: `${masterKey},${newMasterKey()}` };
  const next = { ...env, JWKS_MASTER_KEY: `${newMasterKey()},${masterKey}` };
  expect((await jwksCommand(['reseal'], both)).stdout).not.toContain('standby');
  expect((await jwksCommand(['reseal'], next)).stdout).toMatch(/standby keys of jwks, .* replaced/);
  const { events } = JSON.parse((await jwksCommand(['history', 'jwks', '--json'], next)).stdout);
  expect(events.slice(-2)).toMatchObject([
    { kid: standby, type: 'expired', reason: 'jwks reseal' },
    { type: 'published', reason: 'jwks reseal' },
  ]);
});

test("init's steps have the names from the URL, and tell of reseal; --version is the package's", async () => {
  const init = async (store) => (await jwksCommand(['init', '--store', store])).stdout;
  const [vault, aws, redis, version] = await Promise.all([
    init('vault://vault.example.com/kv/team/auth'),
    init('aws-secrets'),
    init('redis://localhost?prefix=shop:'),
    jwksCommand(['--version']),
  ]);
  expect(vault).toContain('"read" on kv/data/team/auth/*');
  expect(aws).toContain(':secret:my-app/jwks/*');
  expect(redis).toMatch(/~shop:\* &shop:\*.*npx nestjs-jwks-rotation reseal --trust-unsealed/s);
  expect(vault + aws).not.toMatch(/<\w+>|reseal/);
  expect(version).toEqual({
    code: 0,
    stdout: `${JSON.parse(readFileSync('package.json', 'utf8')).version}\n`,
    stderr: '',
  });
});
