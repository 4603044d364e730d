import { generateKeyPairSync } from 'node:crypto';
import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { jest } from '@jest/globals';
import jwt from 'jsonwebtoken';
import {
  OneTimeTokenService,
  RefreshModule,
  RefreshTokenService,
} from 'nestjs-jwks-rotation/refresh';
import { outcome, startApp, statusOf, tempFolder, until } from '../support/app.js';
import { jwksCommand, startWithCommand } from '../support/cli.js';
import { DAY, useFakeClock } from '../support/clock.js';
import { newMasterKey } from '../support/stores.js';
import { kidOf, segment } from '../support/tokens.js';

const masterKey = newMasterKey();

const setUp = (options: any = { masterKey }) => startWithCommand(options);

const contents = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), 'utf8'));

test("status shows every ring by the app's own policy, and no secret", async () => {
  const { run, json, jwks, secrets } = await setUp({
    masterKey,
    algorithm: 'ES256',
    rotationInterval: '2d',
    secrets: { keys: { webhook: {} } },
  });
  const { code, stdout } = await run('status', '--check');
  expect(code).toBe(0);
  expect(stdout).toMatch(
    new RegExp(
      `^jwks  ES256, every 2 days, next rotation .*, in 2 days\n  ${jwks.kid}  active +#+-+ `,
    ),
  );
  expect(stdout).toContain('\nwebhook  HS256, cron 0 0 1 * * UTC');
  expect(stripVTControlCharacters(stdout)).toBe(stdout);
  const { rings } = await json('status');
  expect(rings[0]).toMatchObject({ kid: jwks.kid, overdue: false, keys: jwks.listKeys() });
  expect(JSON.stringify(rings)).not.toContain(secrets.getCurrent('webhook'));
});

test('status --check fails when a rotation is overdue, and rotate --if-due makes it once', async () => {
  useFakeClock(Date.now() - 8 * DAY);
  const { run, json, close } = await setUp({ masterKey, secrets: { cron: '0 0 29 2 *' } });
  await close();
  jest.useRealTimers();
  expect(await run('status', 'jwks', '--check')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('OVERDUE'),
  });
  expect((await json('rotate', 'jwks', '--if-due')).events.map(({ type }) => type)).toEqual([
    'deprecated',
    'activated',
    'published',
  ]);
  expect((await json('rotate', 'jwks', '--if-due')).events).toEqual([]);
  expect((await run('status', 'jwks', '--check')).code).toBe(0);
});

test.each([masterKey, undefined])(
  "the app follows rotate, under its own policy and not the command's (sealed: %#)",
  async (key) => {
    const { jwks, env } = await setUp({
      masterKey: key,
      algorithm: 'ES384',
      rotationInterval: '1d',
      expirationTime: '3d',
    });
    const token = await jwks.sign({});
    expect((await jwksCommand(['rotate'], { ...env, JWKS_ALGORITHM: 'RS256' })).code).toBe(0);
    await until(() => expect(jwks.kid).not.toBe(kidOf(token)));
    const active = jwks.listKeys().find(({ kid }) => kid === jwks.kid);
    expect([active.expiresAt - active.activatedAt, await outcome(jwks.verify(token))]).toEqual([
      3 * DAY,
      'valid',
    ]);
    expect(new Set(jwks.listKeys().map(({ alg }) => alg))).toEqual(new Set(['ES384']));
  },
);

test('revoke needs --yes without a terminal, and --all takes the secrets too', async () => {
  const { run, jwks, tokens, get } = await setUp();
  const [token, link] = [
    await jwks.sign({}),
    await tokens.signToken({ keyId: 'magic_link', payload: {} }),
  ];
  expect(await run('revoke', '--all')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('pass --yes'),
  });
  expect((await run('revoke', 'no-such-kid', '--yes')).code).toBe(1);
  expect((await run('revoke', '--yes')).code).toBe(2);
  await get('/me', token).expect(200);
  expect((await run('revoke', '--all', '--yes')).code).toBe(0);
  await until(() => Promise.all([get('/me', token).expect(401), get('/link', link).expect(401)]));
});

describe('rollback', () => {
  test.each(['jwks', 'magic_link'])(
    'signs %s with the previous key again, and tokens from both pass',
    async (ring) => {
      const { run, jwks, tokens, get } = await setUp();
      const sign = () =>
        ring === 'jwks' ? jwks.sign({}) : tokens.signToken({ keyId: ring, payload: {} });
      const made = [await sign()];
      for (const [command, signsLike] of [
        ['rotate', undefined],
        ['rollback', 0],
        ['rollback', 1],
      ] as const) {
        expect((await run(command, ring)).code).toBe(0);
        await until(async () => expect(kidOf(await sign())).not.toBe(kidOf(made.at(-1))));
        made.push(await sign());
        if (signsLike !== undefined) expect(kidOf(made.at(-1))).toBe(kidOf(made[signsLike]));
      }
      for (const token of made) await get(ring === 'jwks' ? '/me' : '/link', token).expect(200);
    },
  );

  test('never revives a revoked key, and says when it needs a master key', async () => {
    const sealed = await setUp();
    await sealed.jwks.rotateKeys();
    await sealed.jwks.revokeKey();
    expect(await sealed.run('rollback')).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('is revoked'),
    });
    const plain = await setUp({});
    await plain.jwks.rotateKeys();
    expect((await plain.run('rollback')).stderr).toContain('needs a master key');
  });
});

test('history tells what, when, why and where', async () => {
  const { run, json, jwks } = await setUp();
  const { kid } = jwks;
  await jwks.rotateKeys();
  await run('revoke', kid, '--yes', '--reason', 'found in a log');
  const events = (await json('history', 'jwks')).events.filter((event) => event.kid === kid);
  expect(events.map(({ type, reason }) => `${type}: ${reason}`)).toEqual([
    'published: start',
    'activated: start',
    'deprecated: rotateKeys()',
    'revoked: jwks revoke: found in a log',
  ]);
  expect(events[3]).toMatchObject({ host: hostname(), at: expect.any(Number) });
  expect((await run('history')).stdout).toContain('found in a log');
});

describe('inspect', () => {
  test('says why a token passes or fails, from an argument or standard input', async () => {
    const { run, json, jwks, env, secrets } = await setUp();
    const token = await jwks.sign({ sub: 'ada' });
    const piped = await jwksCommand(['inspect'], env, {
      input: `Authorization: Bearer ${token}\r\n`,
    });
    expect(piped).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^Passes.*"jwks".*"sub": "ada"/s),
    });
    expect(piped.stdout).not.toContain(token.split('.')[2]);
    expect(piped.stdout).not.toContain('logouts');
    expect(await json('inspect', jwt.sign({}, secrets.getCurrent('magic_link')))).toMatchObject({
      valid: true,
      ring: 'magic_link',
    });
    expect((await json('inspect', token, '--audience', 'x')).message).toContain('another audience');
    await jwks.revokeKey();
    expect(await json('inspect', token)).toMatchObject({
      code: 'TOKEN_REVOKED',
      key: { status: 'revoked' },
      claims: { sub: 'ada' },
    });
    expect((await run('inspect', 'junk')).code).toBe(1);
  });

  test('does not make a token of a session look harmless, or in force', async () => {
    const keysDirectory = tempFolder();
    const { app } = await startApp(
      { keysDirectory, masterKey },
      { imports: [RefreshModule.forRoot()] },
    );
    const { accessToken, refreshToken } = await app.get(RefreshTokenService).issue({ sub: 'ada' });
    const once = await app.get(OneTimeTokenService).issue('magic_link', { sub: 'ada' });
    const env = { JWKS_KEYS_DIRECTORY: keysDirectory, JWKS_MASTER_KEY: masterKey };
    const [access, refresh, link, forged] = await Promise.all(
      [
        [accessToken],
        [refreshToken],
        [once, '--json'],
        [refreshToken.replace(/[^.]+$/, once.split('.')[2])],
      ].map((args) => jwksCommand(['inspect', ...args], env)),
    );
    expect([access, refresh, JSON.parse(link.stdout), forged]).toMatchObject([
      { code: 0, stdout: expect.stringContaining('logouts: not checked') },
      { code: 1, stdout: expect.stringMatching(/^Its signature is good\. It is a refresh token/) },
      { valid: false, code: 'INVALID_TOKEN', note: expect.stringMatching(/good.*one-time token/) },
      { code: 1, stdout: expect.stringMatching(/^Fails with INVALID_TOKEN(?!.*is good)/s) },
    ]);
  });

  test('lets no control character through', async () => {
    const { run } = await setUp();
    const nasty = '\u001b[2J\u009b31m\u202e\u007f\r';
    const token = `${segment({ alg: 'EdDSA', kid: nasty })}.${segment({ [nasty]: nasty, exp: 1e300 })}.AAAA`;
    const outputs = await Promise.all([
      run('inspect', token),
      run('inspect', token, '--json'),
      run('revoke', nasty),
      run(nasty),
    ]);
    for (const { stdout, stderr } of outputs) expect(stdout + stderr).toMatch(/^[\n -~]+$/);
    expect(JSON.parse(outputs[1].stdout).header.kid).toBe(nasty);
  });
});

test('sign makes a token that the app accepts, where it has the key', async () => {
  const sealed = await setUp();
  const { stdout } = await sealed.run('sign', '{"a":1}', '--subject', 'ada');
  expect(await sealed.jwks.verify(stdout.trim())).toMatchObject({ a: 1, sub: 'ada' });
  expect((await sealed.run('sign', '--expires-in', '1y')).code).toBe(2);
  const plain = await setUp({});
  expect((await plain.run('sign')).stderr).toContain('Without a master key');
  await plain.get('/link', (await plain.json('sign', '--ring', 'magic_link')).token).expect(200);
});

test('generate makes what the module takes', async () => {
  const made = async (...args) => (await jwksCommand(['generate', ...args])).stdout;
  const importKeys = [{ key: await made('key-pair', '--algorithm', 'ES256'), sign: true }];
  const { jwks } = await startApp({ masterKey: await made('master-key'), importKeys });
  expect(jwks.alg).toBe('ES256');
  expect(await made('secret')).toMatch(/^[\da-f]{128}\n$/);
  expect(JSON.parse(await made('key-pair', '--format', 'jwk')).publicKey).toEqual({
    kty: 'OKP',
    crv: 'Ed25519',
    x: expect.any(String),
  });
});

test('import adds a key that the app then trusts', async () => {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const input = privateKey.export({ type: 'pkcs8', format: 'pem' }) as string;
  const { env, jwks } = await setUp({});
  expect((await jwksCommand(['import', '-', '--sign'], env, { input })).stderr).toContain(
    'Without a master key',
  );
  expect((await jwksCommand(['import', '-', '--kid', 'old'], env, { input })).code).toBe(0);
  expect(await outcome(jwks.verify(jwt.sign({}, privateKey, { algorithm: 'ES256' })))).toBe(
    'valid',
  );
  expect(statusOf(jwks, 'old')).toBe('deprecated');
});

test("purge deletes a dead key's file", async () => {
  const { json, jwks, keysDirectory } = await setUp();
  const { kid } = jwks;
  await jwks.revokeKey();
  expect((await json('purge')).purged).toEqual([kid]);
  expect(existsSync(join(keysDirectory, `${kid}.pem`))).toBe(false);
});

test('reseal moves every ring to the first master key', async () => {
  const { env, keysDirectory, jwks, close } = await setUp({
    masterKey,
    secrets: { keys: { webhook: {} } },
  });
  await close();
  const next = newMasterKey();
  await jwksCommand(['reseal'], { ...env, JWKS_MASTER_KEY: `${next},${masterKey}` });
  expect(
    (await startApp({ keysDirectory, masterKey: next, secrets: { keys: { webhook: {} } } })).jwks
      .kid,
  ).toBe(jwks.kid);
});

test('copy moves every ring, can be repeated, and leaves a stranger alone', async () => {
  const { run, jwks, secrets } = await setUp();
  const [to, revoked] = [`file:${tempFolder()}`, await jwks.sign({})];
  expect((await run('copy', '--to', to)).code).toBe(0);
  await jwks.revokeKey();
  expect((await run('copy', '--to', to)).stdout).toContain('Copied and checked jwks: 3 keys.');
  const moved = await startApp({ store: to, masterKey });
  expect([moved.jwks.kid, moved.secrets.get('magic_link')]).toEqual([
    jwks.kid,
    secrets.get('magic_link'),
  ]);
  expect(await outcome(moved.jwks.verify(revoked))).toBe('TOKEN_REVOKED');
  const stranger = await setUp();
  const before = contents(stranger.keysDirectory);
  expect((await run('copy', '--to', `file:${stranger.keysDirectory}`)).stderr).toContain(
    'another ring',
  );
  expect(contents(stranger.keysDirectory)).toEqual(before);
});

test('--dry-run writes nothing, whatever the command', async () => {
  const { env, jwks, keysDirectory } = await setUp();
  await jwks.revokeKey();
  await jwks.rotateKeys();
  const [before, target] = [contents(keysDirectory), tempFolder()];
  const input = generateKeyPairSync('ed25519').publicKey.export({
    type: 'spki',
    format: 'pem',
  }) as string;
  for (const args of [
    ['rotate', '--all'],
    ['revoke', '--all'],
    ['rollback'],
    ['purge'],
    ['reseal'],
    ['import', '-'],
    ['copy', '--to', `file:${target}`],
  ]) {
    const result = await jwksCommand(
      [...args, '--dry-run'],
      { ...env, JWKS_MASTER_KEY: `${newMasterKey()},${masterKey}` },
      { input },
    );
    expect(result).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^(?!Nothing had).+\nDry run: nothing was written.\n$/s),
    });
  }
  expect([contents(keysDirectory), contents(target)]).toEqual([before, []]);
});

test('doctor passes a sound app, and names each fault', async () => {
  const { run, json, url, keysDirectory, env } = await setUp();
  expect((await run('doctor', url)).code).toBe(0);
  chmodSync(join(keysDirectory, 'secrets/magic_link.json'), 0o644);
  const faults = (await json('doctor', (await startApp()).url)).checks.filter(({ ok }) => !ok);
  expect(faults).toMatchObject([
    { message: expect.stringContaining('magic_link.json') },
    { message: expect.stringMatching(/lacks .* and serves.*master key.*store's password/) },
  ]);
  const wrong = await jwksCommand(['doctor'], { ...env, JWKS_MASTER_KEY: newMasterKey() });
  expect(wrong).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('the master key is wrong'),
  });
});

test('doctor says what URL to give', async () => {
  const { run } = await setUp();
  expect(await run('doctor', '')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/FAIL +served JWKS .*such as https:.*leave it out/),
  });
});

test.each([
  ['utf8', '\uFEFF'],
  ['utf16le', '\uFEFF'],
  ['utf16le', ''],
] as const)(
  'reads .env as %s (%#), under the environment and the flags',
  async (encoding, mark) => {
    const { keysDirectory } = await setUp();
    const cwd = tempFolder();
    writeFileSync(
      join(cwd, '.env'),
      `${mark}JWKS_MASTER_KEY = "${masterKey}" \r\nJWKS_STORE=memory:\r\n`,
      encoding,
    );
    const code = async (args, env = {}) =>
      (await jwksCommand(['status', ...args], env, { cwd })).code;
    expect([
      await code([]),
      await code([], { JWKS_STORE: `file:${keysDirectory}` }),
      await code(['--keys-directory', keysDirectory]),
    ]).toEqual([3, 0, 0]);
  },
);

test('a mistake exits with 2, as JSON when asked, and help with 0', async () => {
  expect(await jwksCommand(['statu'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Did you mean status?'),
  });
  const { code, stdout } = await jwksCommand(['status', '--json'], { JWKS_ALGORITHM: 'none' });
  expect([code, JSON.parse(stdout).error]).toEqual([2, expect.stringContaining('algorithm')]);
  expect(await jwksCommand(['revoke', '--help'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/--dry-run.*--store/s),
  });
});
