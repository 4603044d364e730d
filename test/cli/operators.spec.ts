import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { ConfigModule } from '@nestjs/config';
import jwt from 'jsonwebtoken';
import { jwksConfig, JwksModule } from 'nestjs-jwks-rotation';
import { onCleanUp, startApp, tempFolder } from '../support/app.js';
import { jwksCommand, startWithCommand } from '../support/cli.js';
import { DAY, useFakeClock } from '../support/clock.js';
import { newMasterKey } from '../support/stores.js';

const masterKey = newMasterKey();

describe('revoke', () => {
  test('takes the first characters of a long kid, unless they fit two keys', async () => {
    const pair = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const twin = pair();
    const importKeys = [
      { key: twin.publicKey, kid: 'partner-1' },
      ...['a', 'b'].map((end) => ({ key: pair().publicKey, kid: `long-${end.repeat(32)}` })),
    ];
    const { run, json, jwks, keysDirectory, env } = await startWithCommand({
      masterKey,
      importKeys,
    });
    const { kid } = jwks;
    expect(
      await Promise.all([
        run('revoke'),
        run('revoke', 'long-', '--yes'),
        run('revoke', 'partner', '--yes'),
        run('revoke', kid.slice(0, 3), '--yes'),
        run('revoke', 'partner-1'),
        json('revoke', kid.slice(0, 8), '--yes'),
      ]),
    ).toMatchObject([
      { code: 2, stderr: expect.stringMatching(/^Say what to revoke/) },
      { code: 2, stderr: expect.stringMatching(/long-a+, long-b+/) },
      { code: 1, stderr: expect.stringContaining('There is no signing key') },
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

  test('--all names a secret that it cannot reach, since the store has lost it', async () => {
    const { run, close, keysDirectory } = await startWithCommand({ masterKey });
    await close();
    rmSync(join(keysDirectory, 'secrets/magic_link.json'));
    expect(await run('revoke', '--all', '--yes')).toMatchObject({
      code: 3,
      stdout: expect.stringMatching(/Now refused.*refresh_token, reset_password_link\./),
      stderr: expect.stringMatching(/^Not revoked.*magic_link/),
    });
  });

  test('a ring that cannot be read keeps it from no other', async () => {
    const { run, jwks, close, keysDirectory } = await startWithCommand({ masterKey });
    const { kid } = jwks;
    await close();
    writeFileSync(join(keysDirectory, 'secrets/magic_link.json'), '{');
    const stderr = expect.stringContaining('Cannot read the ring "magic_link"');
    expect(await run('revoke', kid, '--ring', 'jwks', '--yes')).toMatchObject({ code: 0, stderr });
    expect(await run('revoke', '--all', '--yes')).toMatchObject({
      ...{ code: 3, stderr },
      stdout: expect.stringMatching(/Now refused.*jwks, access_token, refresh_token, reset_/),
    });
    expect(
      await Promise.all([run('status', 'jwks'), run('doctor'), run('revoke', 'unseen', '--yes')]),
    ).toMatchObject([
      { code: 0, stderr: '' },
      { code: 1, stdout: stderr },
      { code: 3, stderr: expect.stringMatching(/^Nothing was revoked.*Cannot read/) },
    ]);
  });

  test('says that nothing was revoked when the store cannot be read', async () => {
    const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
    onCleanUp(() => void server.close());
    await once(server, 'listening');
    const JWKS_STORE = `postgres://127.0.0.1:${(server.address() as AddressInfo).port}/app`;
    expect(
      await jwksCommand(['revoke', '--all', '--yes'], { JWKS_STORE, JWKS_MASTER_KEY: masterKey }),
    ).toMatchObject({
      code: 3,
      stderr: expect.stringMatching(/^Nothing was revoked\. Cannot read/),
    });
  });

  test('refuses a typed URL that may name another place', async () => {
    const store = 'postgres://127.0.0.1:1/app?tabel=prod';
    expect(await jwksCommand(['revoke', '--all', '--yes', '--store', store])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/Did you mean "table".*Nothing was changed/s),
    });
  });

  test('--ring takes its secrets from other rings too, says so, and lets none be imported', async () => {
    const current = 'ab'.repeat(32);
    const keys = { access_token: { current }, magic_link: { current } };
    const { run, json, close, env } = await startWithCommand({ masterKey, secrets: { keys } });
    await close();
    expect((await run('revoke', '--all', '--ring', 'access_token', '--yes')).stdout).toContain(
      'every earlier key of access_token, also where magic_link has it.',
    );
    expect((await json('inspect', jwt.sign({}, current))).valid).toBe(false);
    expect(
      await jwksCommand(['import', '-', '--algorithm', 'HS256'], env, { input: current }),
    ).toMatchObject({ code: 1, stderr: expect.stringContaining('revoked in another ring') });
  });
});

test('a secret in the wrong place is not quoted back', async () => {
  const { env } = await startWithCommand({});
  const url = 'postgres://app:SECRET@127.0.0.1:1/app';
  const results = await Promise.all([
    jwksCommand(['status'], { JWKS_MASTER_KEY_FILE: 'SECRET' }),
    jwksCommand(['status'], { JWKS_STORE_FILE: url }),
    jwksCommand(['status', '--master-key=SECRET']),
    jwksCommand(['status', url], env),
    jwksCommand(['status', '--keys-directory', url]),
    jwksCommand(['doctor', 'http://app:SECRET@127.0.0.1:1'], env),
    jwksCommand(['status', '--store', 'redis://127.0.0.1:1?password=ab&SECRET']),
  ]);
  expect(results.map(({ code }) => code)).toEqual([2, 2, 2, 2, 2, 1, 3]);
  expect(JSON.stringify(results)).not.toContain('SECRET');
});

test('a key that is typed in the place of its file is not quoted back', async () => {
  const pem = '-----BEGIN PRIVATE KEY-----\nSECRET\n-----END PRIVATE KEY-----';
  const results = await Promise.all([
    jwksCommand(['import', pem]),
    jwksCommand(['import', '{"kty":"oct","k":"SECRET"}']),
    jwksCommand(['import', '-', '--passphrase-file', 'SECRET']),
  ]);
  expect(results.map(({ code, stdout, stderr }) => [code, stdout + stderr])).toEqual([
    [2, "error: unknown option '-----BEGIN'\n"],
    [3, "Cannot read the key's file (ENOENT). Give its path, and not what it holds.\n"],
    [3, 'Cannot read --passphrase-file (ENOENT). Give its path, and not what it holds.\n'],
  ]);
});

test('a store whose app stopped before it signed is in order', async () => {
  const { run, close } = await startWithCommand({});
  await close();
  const results = await Promise.all([run('doctor'), run('status', '--check')]);
  expect(results).toMatchObject([{ code: 0 }, { code: 0 }]);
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

test('a secret that is typed for a kid, ring or tenant is not printed', async () => {
  const { run } = await startWithCommand({ masterKey });
  const secret = `x${newMasterKey()}`;
  const results = await Promise.all([
    run('revoke', secret, '--yes'),
    run('destroy', secret, '--yes'),
    run('status', secret),
    run('status', '--tenant', secret),
  ]);
  for (const { stderr } of results) expect(stderr).toContain(`"${secret.slice(0, 4)}..."`);
  expect(results[0].stderr).toContain('Nothing was revoked.');
});

test('reseal says that it replaced the pending keys, and so does their history', async () => {
  const { env, jwks } = await startWithCommand({ masterKey });
  const standby = jwks.listKeys().find(({ status }) => status === 'pending').kid;
  const both = { ...env, JWKS_MASTER_KEY: `${masterKey},${newMasterKey()}` };
  const next = { ...env, JWKS_MASTER_KEY: `${newMasterKey()},${masterKey}` };
  expect((await jwksCommand(['reseal'], both)).stdout).not.toMatch(/pending keys|revocation/);
  expect((await jwksCommand(['reseal'], next)).stdout).toMatch(
    /lacks that key.*misses every revocation.*pending keys of jwks, .* replaced/s,
  );
  const { events } = JSON.parse((await jwksCommand(['history', 'jwks', '--json'], next)).stdout);
  expect(events.slice(-2)).toMatchObject([
    { kid: standby, type: 'expired', reason: 'jwks reseal' },
    { type: 'published', reason: 'jwks reseal' },
  ]);
});

test.each([
  ['mysql', /config mysql2\n.*JWKS_STORE=mysql:.*JWKS_MASTER_KEY=.*ON jwks_rings TO/s],
  ['mariadb://db/app?table=keys', /config mysql2\n.*JWKS_STORE=mariadb:.*ON keys TO/s],
  ['mongodb', /config mongodb\n.*JWKS_STORE=mongodb:.*JWKS_MASTER_KEY=.*readWrite/s],
  ['mongodb+srv://db.example.com/app?collection=keys', /config mongodb\n.*collection keys\./s],
  ['mongodb://a:1,b:2/app?collection=keys', /config mongodb\n.*collection keys\./s],
])('init knows the store %s', async (store, output) => {
  expect((await jwksCommand(['init', '--store', store])).stdout).toMatch(output);
});

test("init's steps have the names from the URL, and tell of reseal; --version is the package's", async () => {
  const init = async (store) => (await jwksCommand(['init', '--store', store])).stdout;
  const [vault, aws, redis, version] = await Promise.all([
    init('vault://vault.example.com/kv/team/auth'),
    init('aws-secrets'),
    init('redis://localhost?prefix=shop:'),
    jwksCommand(['--version']),
  ]);
  expect(vault).toContain('path "kv/data/team/auth/*"');
  expect(aws).toContain(':secret:my-app/jwks/*');
  expect(redis).toMatch(/~shop:\* &shop:\*.*npx nestjs-jwks-rotation reseal --trust-unsealed/s);
  expect(vault + aws).not.toMatch(/<\w+>|reseal/);
  expect(version).toEqual({
    code: 0,
    stdout: `${JSON.parse(readFileSync('package.json', 'utf8')).version}\n`,
    stderr: '',
  });
});
