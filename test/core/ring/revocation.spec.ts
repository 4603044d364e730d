import { createPublicKey, generateKeyPairSync } from 'node:crypto';
import jwt from 'jsonwebtoken';
import { logs, outcome, startApp, statusOf, tempFolder, until } from '../../support/app.js';
import { DAY, HOUR, setTime, skipPauses, START, useFakeClock } from '../../support/clock.js';
import { serve } from '../../support/http.js';
import { faultyStore, linkTo, newMasterKey } from '../../support/stores.js';
import { endlessToken, kidOf } from '../../support/tokens.js';

const keyId = 'access_token';
const SECRET = 'a-secret-that-is-long-enough-for-hs256';

beforeEach(() => {
  useFakeClock();
  skipPauses();
});

/** Has an app read the signing ring, and write what the store lacks. */
const sync = ({ jwks }) => jwks.purgeKeyFiles();

test('a secret that had expired stays revoked when an instance that was cut off returns', async () => {
  const store = faultyStore();
  const link = linkTo(store);
  const secrets = { gracePeriod: '1h' };
  const [a, b] = [await startApp({ store, secrets }), await startApp({ store: link, secrets })];
  link.cut = true;
  await a.secrets.rotateSecrets(keyId);
  setTime(START + 3 * HOUR);
  const token = await b.tokens.signToken({ keyId, payload: {}, expiresIn: '1h' });
  await a.secrets.rotateSecrets(keyId);
  await a.secrets.revokeSecrets(keyId);

  link.cut = false;
  for (const { secrets, tokens } of [b, a]) {
    await secrets.rotateSecrets(keyId);
    expect(await outcome(tokens.verifyToken({ keyId, token }))).toBe('TOKEN_REVOKED');
  }
});

describe.each([newMasterKey(), undefined])('revoking all keys (sealed: %#)', (masterKey) => {
  test.each([
    ['a restored backup lacks', 0],
    ['a fast clock dated, and a restored backup lacks', 365 * DAY],
  ])('covers a key that %s', async (_name, ahead) => {
    const store = faultyStore();
    const options = { store, masterKey, secrets: false };
    const b = await startApp(options);
    const backup = await store.document();
    setTime(START + ahead);
    await b.jwks.rotateKeys();
    await b.jwks.rotateKeys();
    const token = await endlessToken(b.jwks);
    await store.put(backup);

    setTime(START + 1000);
    const a = await startApp(options);
    await a.jwks.revokeAllKeys();
    await sync(b);
    await sync(a);
    for (const { jwks } of [a, b, await startApp(options)]) {
      expect(await outcome(jwks.verify(token))).toBe('TOKEN_REVOKED');
      expect(await outcome(a.jwks.verify(await jwks.sign({})))).toBe('valid');
    }
  });

  test('spares the keys that a slow clock makes afterwards', async () => {
    const options = { store: faultyStore(), masterKey, secrets: false };
    const [a, b] = [await startApp(options), await startApp(options)];
    await a.jwks.revokeAllKeys();
    setTime(START - DAY);
    await b.jwks.rotateKeys();
    expect(await outcome(a.jwks.verify(await b.jwks.sign({})))).toBe('valid');
  });
});

test('a key that the store has lost can be revoked by its kid', async () => {
  const store = faultyStore();
  const options = { store, masterKey: newMasterKey(), secrets: false };
  const b = await startApp(options);
  const backup = await store.document();
  await b.jwks.rotateKeys();
  await b.jwks.rotateKeys();
  const token = await endlessToken(b.jwks);
  await store.put(backup);

  const a = await startApp(options);
  await a.jwks.revokeKey(kidOf(token));
  expect(logs.warn).toEqual([expect.stringContaining('revoked in case one turns up')]);
  for (const app of [b, a]) {
    await sync(app);
    expect(await outcome(app.jwks.verify(token))).toBe('TOKEN_REVOKED');
  }
});

test('a ring that shared a revoked secret has a new one when the call returns', async () => {
  const keys = { [keyId]: { current: SECRET }, magic_link: { current: SECRET } };
  const { secrets } = await startApp({ keysDirectory: tempFolder(), secrets: { keys } });
  await secrets.revokeSecrets(keyId);
  expect(secrets.getCurrent('magic_link')).not.toBe(SECRET);
});

test('a later verifyUntil does not bring an expired key back, and says so', async () => {
  const store = faultyStore();
  const { publicKey: key } = generateKeyPairSync('ed25519');
  const start = (days) =>
    startApp({ store, importKeys: [{ key, verifyUntil: new Date(START + days * DAY) }] });
  await (await start(1)).close();
  setTime(START + 2 * DAY);
  await start(90);
  expect(logs.warn).toEqual([expect.stringContaining('verifyUntil is ignored')]);
});

describe('a revoked key has no second way in', () => {
  test('through a trusted issuer that still publishes it', async () => {
    let published = { keys: [] };
    const { url } = await serve(() => published);
    const tokens = { issuer: url, audience: 'api' };
    const { jwks, get } = await startApp({
      tokens,
      trustedIssuers: [{ ...tokens, jwksUri: url }],
    });
    const other = await startApp({ tokens });
    published = { keys: [...jwks.jwks.keys, ...other.jwks.jwks.keys] };
    const [token, foreign] = [await jwks.sign({}), await other.jwks.sign({})];
    await get('/me', foreign).expect(200);

    await jwks.revokeKey();
    await get('/me', token).expect(401);
    await get('/me', foreign).expect(200);
  });

  test.each(['active', 'erased'])(
    'through importKeys, if we made it and it was %s',
    async (was) => {
      const store = faultyStore();
      const first = await startApp({ store });
      const token = await endlessToken(first.jwks, { kid: undefined });
      const key = createPublicKey({ key: first.jwks.jwks.keys[0], format: 'jwk' });
      const { kid } = first.jwks;
      for (const days of was === 'erased' ? [0, 30, 31] : []) {
        setTime(START + days * DAY);
        await first.jwks.rotateKeys();
      }
      await first.jwks.revokeKey(kid);

      const { jwks } = await startApp({ store, importKeys: [{ key }] });
      expect(await outcome(jwks.verify(token))).toBe('INVALID_TOKEN');
      expect(logs.warn).toEqual([expect.stringContaining('is ignored: that key was revoked')]);
    },
  );

  test('through an emptied store, under another kid', async () => {
    const store = faultyStore();
    const { privateKey: key } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const token = jwt.sign({}, key, { algorithm: 'ES256' });
    const first = await startApp({ store, importKeys: [{ key, kid: 'one' }] });
    await first.jwks.revokeKey('one');
    store.wipe();
    const second = await startApp({ store, importKeys: [{ key, kid: 'two' }] });
    await sync(first);
    await sync(second);
    for (const { jwks } of [first, second]) {
      expect(await outcome(jwks.verify(token))).toBe('INVALID_TOKEN');
    }
  });

  test.each(['given', 'generated'])('through another ring, if it was a %s secret', async (kind) => {
    const store = faultyStore();
    const keys = kind === 'given' ? { [keyId]: { current: SECRET } } : {};
    const first = await startApp({ store, secrets: { keys } });
    const secret = first.secrets.getCurrent(keyId);
    const token = jwt.sign({}, secret);
    const options = { store, importKeys: [{ key: secret, algorithm: 'HS256', kid: 'twin' }] };
    const running = await startApp(options);
    expect(await outcome(running.jwks.verify(token))).toBe('valid');

    await running.secrets.revokeSecrets(keyId);
    expect(await outcome(running.jwks.verify(token))).toBe('INVALID_TOKEN');
    await until(async () => {
      const { keys: stored } = await store.document();
      expect(stored.find(({ kid }) => kid === 'twin').status).toBe('revoked');
    });

    const later = await startApp({ store, secrets: { keys: { webhook: { current: secret } } } });
    expect(later.secrets.getCurrent('webhook')).not.toBe(secret);
    expect(await outcome(later.tokens.verifyToken({ keyId: 'webhook', token }))).not.toBe('valid');
  });
});

test('revoking all keys reports only those that were in use', async () => {
  const { jwks } = await startApp({ secrets: false });
  const old = kidOf(await jwks.sign({}));
  await jwks.rotateKeys();
  setTime(START + 29 * DAY);
  await jwks.rotateKeys();
  expect(statusOf(jwks, old)).toBe('expired');
  const { kid } = jwks;
  logs.log.length = 0;
  await jwks.revokeAllKeys();
  expect(statusOf(jwks, old)).toBe('revoked');
  expect(logs.log.join()).toContain(kid);
  expect(logs.log.join()).not.toContain(old);
});
