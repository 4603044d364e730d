// What a release has stored must open in every later one. Add fixtures, and never change one.
// Their keys were made for these files and guard nothing.
import { createPrivateKey } from 'node:crypto';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { performance } from 'node:perf_hooks';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import jwt from 'jsonwebtoken';
import { RotatingJwtService } from 'nestjs-jwks-rotation/jwt';
import { openStore } from '../../lib/stores/open-store.js';
import { startWithEncryption } from '../features/encryption/start.js';
import { startWithRefresh } from '../features/sessions/start.js';
import { startTenants } from '../features/tenants/start.js';
import { logs, onCleanUp, outcome, startApp, until } from '../support/app.js';
import { DAY, HOUR, MINUTE, setTime, travelTo } from '../support/clock.js';
import { fakeProvider } from '../support/fake-provider.js';
import { unpack, writeFiles } from '../support/fixtures.js';

test.each(['format-1-plain', 'format-1-sealed'])(
  'the keys, secrets and revocations of %s open',
  async (name) => {
    const { options, tokens, magicLink } = unpack(name);
    const { jwks, secrets } = await startWithRefresh(options);
    for (const { token, result } of tokens) expect(await outcome(jwks.verify(token))).toBe(result);
    expect(secrets.get('magic_link')).toEqual(magicLink);
  },
);

test('the logins and links of format 1 still work', async () => {
  const { options, refreshToken, link } = unpack('format-1-sealed');
  const { jwks, sessions, links } = await startWithRefresh(options);
  expect((await jwks.verify((await sessions.refresh(refreshToken)).accessToken)).sub).toBe('ada');
  expect((await links.consume('magic_link', link)).sub).toBe('ada');
});

test('the encrypted and tokenized values of format 1 open', async () => {
  const { options, encrypted, fields, blindIndex, tokenized } = unpack('format-1-sealed');
  const { encryption, vault } = await startWithEncryption(options);
  expect(await encryption.decrypt(encrypted, { context: 'c', tenant: 't' })).toBe('text');
  expect(await encryption.decryptFields(fields, ['a.b'])).toEqual({ a: { b: [1] } });
  expect(encryption.blindIndex('text', { context: 'c' })).toBe(blindIndex);
  expect([
    await vault.detokenize(tokenized),
    await vault.tokenize('text', { format: 'luhn', deterministic: true }),
  ]).toEqual(['text', tokenized]);
});

test('a login of format 1 is listed from its next refresh', async () => {
  const { options, refreshToken, now } = unpack('format-1-sealed');
  const { sessions, revocation } = await startWithRefresh(options);
  const sid = decodeJwt(refreshToken).sid as string;
  await expect(revocation.revokeSession(sid, { sub: 'ada' })).rejects.toThrow('was not ended');
  expect(await sessions.list('ada')).toEqual([]);
  await sessions.refresh(refreshToken);
  expect(await sessions.list('ada')).toMatchObject([{ refreshedAt: now + 1000 }]);
});

test('a tokenized value in the files of format 1 is re-encrypted once its token is given', async () => {
  const { options, tokenized } = unpack('format-1-sealed');
  const { encryption, vault } = await startWithEncryption(options);
  expect(await vault.describe(tokenized)).toEqual({ metadata: undefined, expiresAt: null });
  await encryption.rotateKeys();
  expect((await vault.reencryptAll()).skipped).toBe(2);
  expect(await vault.reencryptAll({ tokens: [tokenized, 'junk'] })).toEqual({
    scanned: 1,
    reencrypted: 1,
    skipped: 0,
  });
  for (const { kid, status } of encryption.listKeys()) {
    if (status === 'deprecated') await encryption.destroyKey(kid, { confirm: kid });
  }
  expect(await vault.tokenize('text', { format: 'luhn', deterministic: true })).toBe(tokenized);
});

test('the labelled logins and the bound token of format 1 still work', async () => {
  const { options, logins, phone, bound } = unpack('format-1-rows');
  const { sessions, revocation, tokens } = await startWithRefresh(options);
  expect(await sessions.list('ada')).toEqual(logins);
  await revocation.revokeSession(logins[0].sid, { sub: 'ada' });
  await sessions.refresh(phone.refreshToken);
  expect(await sessions.list('ada')).toMatchObject([{ label: 'phone' }]);

  const check = (boundTo) =>
    outcome(tokens.verifyToken({ keyId: 'magic_link', token: bound, boundTo }));
  expect([await check('a hash'), await check('another')]).toEqual(['valid', 'INVALID_TOKEN']);
});

test('a tokenized value of format 1 keeps its metadata and expiry', async () => {
  const { options, tokenized, now } = unpack('format-1-rows');
  const { vault } = await startWithEncryption(options);
  expect(await vault.detokenize(tokenized)).toBe('text');
  expect(await vault.describe(tokenized)).toEqual({
    metadata: { brand: 'visa' },
    expiresAt: now + HOUR,
  });
});

describe('the tenants of format 1', () => {
  const start = (options) =>
    startTenants({ ...options, secrets: {}, with: ['refresh', 'encryption'] });

  test('keep their keys, values, revoked users and removals', async () => {
    const { options, tokens, encrypted } = unpack('format-1-tenants');
    const { tenants, guard } = await start(options);
    expect(await tenants.list()).toEqual(['again', 'live']);
    const outcomes = {};
    for (const name of Object.keys(tokens)) outcomes[name] = await guard(tokens[name]);
    expect(outcomes).toEqual({
      live: 'valid',
      revokedUser: 'TOKEN_REVOKED',
      removed: 'INVALID_TOKEN',
      before: 'INVALID_TOKEN',
      again: 'valid',
    });
    const decrypt = async (id, value) => (await tenants.get(id)).decrypt(value, { context: 'c' });
    expect(await decrypt('live', encrypted.live)).toBe('text');
    await expect(decrypt('again', encrypted.before)).rejects.toThrow('key');
  });

  test('stay removed when an earlier list is restored', async () => {
    const { options, earlierList } = unpack('format-1-tenants');
    writeFiles(options.keysDirectory, earlierList);
    const { tenants } = await start(options);
    expect(await tenants.get('removed')).toBeUndefined();
  });

  test('are missed when their list is lost', async () => {
    const { options } = unpack('format-1-tenants');
    rmSync(join(options.keysDirectory, 'state'), { recursive: true });
    await start(options);
    expect(logs.warn).toContainEqual(expect.stringContaining('held tenants, and has lost them'));
  });
});

function providerWith(privateKeys) {
  const keyProvider = fakeProvider();
  for (const [name, text] of Object.entries<string>(privateKeys)) {
    const key = Buffer.from(text, 'base64url');
    keyProvider.keys.set(name, createPrivateKey({ key, format: 'der', type: 'pkcs8' }));
  }
  return keyProvider;
}

test('the orders of format 1 that came to nothing are cleared, and a purge is remembered', async () => {
  const { options, token, privateKeys } = unpack('format-1-orders');
  const keyProvider = providerWith(privateKeys);
  const { jwks } = await startApp({ ...options, secrets: false, keyProvider });
  expect(await outcome(jwks.verify(token))).toBe('valid');
  const { kid } = decodeProtectedHeader(token);
  await until(() => {
    travelTo(Date.now() + MINUTE);
    const left = Object.keys(privateKeys).filter((name) => keyProvider.keys.has(name));
    expect(left).toEqual([expect.stringContaining(kid)]);
  });
  expect(logs.warn).toEqual([]);
});

test("a provider's keys of format 1 sign, verify and can be destroyed", async () => {
  const { options, kid, tokens, privateKeys } = unpack('format-1-provider');
  const keyProvider = providerWith(privateKeys);
  const { jwks } = await startApp({ ...options, secrets: false, keyProvider });
  const signed = await jwks.sign({});
  expect(decodeProtectedHeader(signed).kid).toBe(kid);
  const all = [signed, tokens.current, tokens.rotated, tokens.revoked];
  expect(await Promise.all(all.map((token) => outcome(jwks.verify(token))))).toEqual([
    'valid',
    'valid',
    'valid',
    'TOKEN_REVOKED',
  ]);

  const destroyed = [];
  keyProvider.fault = (method, call, key) => {
    if (method === 'destroy') destroyed.push(key.name);
    return call();
  };
  await jwks.revokeKey(kid);
  const name = Object.keys(privateKeys).find((each) => each.includes(kid));
  await until(() => expect(destroyed).toContain(name));
  expect(keyProvider.kids()).not.toContain(kid);
});

describe('in a ring of format 1', () => {
  test.each([
    ['a revoked secret that was erased', 'erased'],
    ['a revoked secret without its comment', 'given'],
  ])('%s cannot be imported', async (_name, member) => {
    const { options, [member]: key } = unpack('format-1-rings');
    const { jwks } = await startApp({ ...options, importKeys: [{ key, algorithm: 'HS256' }] });
    expect(await outcome(jwks.verify(jwt.sign({}, key)))).toBe('INVALID_TOKEN');
    expect(logs.warn).toContainEqual(expect.stringMatching(/^importKeys\[0].*was revoked/));
  });

  test('a secret outlives its tokens, although the retention was shortened', async () => {
    const { options, long, now } = unpack('format-1-rings');
    const { secrets, tokens } = await startApp({ ...options, secrets: { cron: '0 0 * * *' } });
    await secrets.rotateSecrets('refresh_token');
    setTime(now + 13 * DAY);
    expect(await outcome(tokens.verifyToken({ keyId: 'refresh_token', token: long }))).toBe(
      'valid',
    );
  });

  test('a lent key is among the first that are tried on a token with no kid', async () => {
    const { options, lent } = unpack('format-1-rings');
    const { app, jwks } = await startApp(options, { providers: [RotatingJwtService] });
    for (let count = 0; count < 12; count++) await jwks.rotateKeys();
    // While the monotonic clock stands, junk uses up the searches of all the keys for good.
    const clock = performance.now();
    performance.now = () => clock;
    onCleanUp(() => delete performance.now);
    const verify = (token) => app.get(RotatingJwtService).verify(token);
    const junk = lent.replace(/[^.]+$/, 'A'.repeat(86));
    for (let count = 0; count < 5; count++) expect(() => verify(junk)).toThrow('signature');
    expect(verify(lent)).toEqual(decodeJwt(lent));
  });

  test('a key that a wrong clock expired comes back', async () => {
    const { options, token } = unpack('format-1-held');
    const { jwks } = await startApp({ ...options, secrets: false });
    expect(await outcome(jwks.verify(token))).toBe('valid');
  });

  test('hooks that kept failing still have to wait', async () => {
    const { options, masterKey } = unpack('format-1-hooks');
    const files = await openStore({ store: `file:${options.keysDirectory}` } as any, console);
    // As in a cloud store, where each write costs a version.
    const store = Object.assign(files, { limits: { hookPause: HOUR } });
    const secrets = { keys: { queue: { hooks: { set() {}, test() {} } } } };
    await expect(startApp({ store, masterKey, secrets })).rejects.toThrow('failed 5 times');
  });
});

test('the failures that were notified in format 1 stay noted under the next speaker', async () => {
  const { options } = unpack('format-1-hooks');
  const file = join(options.keysDirectory, 'secrets/notify.failures.json');
  const notes = () => JSON.parse(readFileSync(file, 'utf8'));
  const { told } = notes();
  await startApp({ ...options, notify: [{ notify() {} }] });
  await until(() => expect(notes()).toHaveProperty('speaker'));
  expect(notes().told).toMatchObject({ 'ring db': told['ring db'] });
});
