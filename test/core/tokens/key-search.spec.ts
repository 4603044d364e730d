import { createHmac, createPublicKey, generateKeyPairSync, randomBytes } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { setImmediate as turn } from 'node:timers/promises';
import { jwtVerify } from 'jose';
import { RotatingJwtService } from 'nestjs-jwks-rotation/jwt';
import { ALGORITHMS } from '../../../lib/core/keys/algorithms.js';
import { onCleanUp, outcome, startApp } from '../../support/app.js';
import { MINUTE } from '../../support/clock.js';
import { faultyStore } from '../../support/stores.js';
import { endlessToken, segment } from '../../support/tokens.js';

const COUNT = 100;
const pairs = Array.from({ length: COUNT + 1 }, () => generateKeyPairSync('ed25519'));
const stranger = pairs.pop().privateKey;
// As text, since a secret whose last byte is a line end is checked in two forms.
const secrets = pairs.map(() => Buffer.from(randomBytes(32).toString('hex')));
const pemOf = (key) => createPublicKey(key).export({ type: 'spki', format: 'pem' });
const FIRST_TURN = Date.now() - (COUNT + 1) * MINUTE;
const during = (index) => Math.floor((FIRST_TURN + index * MINUTE + 30_000) / 1000);

function tokenBy(key, claims = {}, kid = undefined) {
  const alg = key.type === 'private' ? 'EdDSA' : 'HS256';
  const data = `${segment({ alg, kid })}.${segment(claims)}`;
  return `${data}.${ALGORITHMS[alg].sign(Buffer.from(data), key).toString('base64url')}`;
}
const byKey = (index, claims = {}) => tokenBy(pairs[index].privateKey, claims);
const junk = tokenBy(stranger);
const macBy = (secret) => createHmac('sha256', secret).update('data').digest('hex');

/** Adds keys to a stored ring, each of which signed for a minute, the first one longest ago. */
async function addKeys(store, ring, members) {
  const document = await store.document(ring);
  const keys = members.map((more, index) => {
    const at = FIRST_TURN + index * MINUTE;
    return {
      ...{ ...document.keys[0], kid: `old-${index}`, status: 'deprecated', retired: true },
      ...{ createdAt: at, activatedAt: at, deprecatedAt: at + MINUTE, history: undefined },
      ...{ expiresAt: Date.now() + 60 * MINUTE, fingerprint: undefined, ...more },
    };
  });
  const grown = { ...document, revision: document.revision + 1, keys: [...keys, ...document.keys] };
  await store.put(JSON.parse(JSON.stringify(grown)), ring);
}

async function crowded(options = {}, lent = []) {
  const store = Object.assign(faultyStore(), { limits: { reloadGap: 0 } });
  const app = await startApp({ store, ...options }, { providers: [RotatingJwtService] });
  const records = pairs.map(({ privateKey }, at) => ({
    publicKey: pemOf(privateKey),
    lent: lent[at],
  }));
  await addKeys(store, 'jwks', records);
  await outcome(app.jwks.verify(tokenBy(stranger, {}, 'makes it reload')));
  return { ...app, store };
}

/** The keys that signatures are checked against while `use` runs. */
async function checksIn(use) {
  checked.length = 0;
  await use();
  return [...checked];
}

// The monotonic clock moves only when a test moves it.
let clock;
const checked = [];
beforeEach(() => {
  clock = Math.ceil(performance.now());
  performance.now = () => clock;
  const { EdDSA, HS256 } = ALGORITHMS as any;
  for (const [spec, method] of [
    [EdDSA, 'verify'],
    [EdDSA, 'verifyAside'],
    [HS256, 'verify'],
  ]) {
    const check = spec[method];
    spec[method] = (data, key, signature) => {
      checked.push(key);
      return check(data, key, signature);
    };
    onCleanUp(() => (spec[method] = check));
  }
  onCleanUp(() => delete performance.now);
});

describe.each<[string, (app, token) => Promise<unknown>]>([
  ['verify', ({ jwks }, token) => jwks.verify(token)],
  ['getKey', ({ jwks }, token) => jwtVerify(token, jwks.getKey)],
  ['the synchronous verify', async ({ app }, token) => app.get(RotatingJwtService).verify(token)],
])('with 100 keys, %s', (_name, verify) => {
  const passes = async (app, token) => (await outcome(verify(app, token))) === 'valid';

  test('tries each key once on junk with no kid, and then only 8 until that is paid for', async () => {
    const app = await crowded();
    const refuse = () => checksIn(async () => expect(await passes(app, junk)).toBe(false));
    const first = await refuse();
    expect([first.length, new Set(first).size]).toEqual([COUNT + 1, COUNT + 1]);
    const paidAt = clock + 20 * (COUNT + 1 - 8);
    await refuse();
    await refuse();
    clock = paidAt - 20;
    expect(await refuse()).toHaveLength(8);
    expect(await passes(app, byKey(20))).toBe(false);
    clock = paidAt;
    expect(await passes(app, byKey(20))).toBe(true);
  });

  test('finds any key for a token with no kid and no iat, without reading the store', async () => {
    const app = await crowded();
    app.store.reads.length = 0;
    const verdicts = await Promise.all([80, 0, 60].map((at) => passes(app, byKey(at))));
    expect([verdicts, app.store.reads]).toEqual([[true, true, true], []]);
  });

  test('finds imported, lent and new keys, and the key of an iat, whatever junk came', async () => {
    const imported = generateKeyPairSync('ed25519');
    const app = await crowded({ importKeys: [{ key: imported.publicKey }] }, [true]);
    for (let count = 0; count < 3; count++) await passes(app, junk);
    const tokens = [
      tokenBy(imported.privateKey),
      tokenBy(imported.privateKey, {}, 'its old kid'),
      byKey(0),
      byKey(0, { iat: during(70) }),
      byKey(COUNT - 1),
      await endlessToken(app.jwks, { kid: undefined }),
      // From clocks that are behind, right and ahead.
      ...[49, 50, 51].map((at) => byKey(50, { iat: during(at) })),
    ];
    for (const token of tokens) expect(await passes(app, token)).toBe(true);
  });
});

test('a burst of junk buys three searches of all the keys, and says why it is refused', async () => {
  const { jwks } = await crowded();
  const burst = () => Promise.all(Array.from({ length: 20 }, () => outcome(jwks.verify(junk))));
  expect(await checksIn(burst)).toHaveLength(3 * (COUNT + 1) + 17 * 8);
  await expect(jwks.verify(junk)).rejects.toMatchObject({
    code: 'INVALID_TOKEN',
    message: expect.stringContaining('too many keys'),
  });
});

test('a token costs one check if its kid or iat names its key, and none if the kid is unknown', async () => {
  const { jwks } = await crowded();
  const cost = async (token) => (await checksIn(() => outcome(jwks.verify(token)))).length;
  expect(await cost(tokenBy(pairs[7].privateKey, {}, 'old-7'))).toBe(1);
  expect(await cost(byKey(7, { iat: during(7) }))).toBe(1);
  expect(await cost(tokenBy(stranger, {}, 'old-7'))).toBe(1);
  expect(await cost(tokenBy(stranger, {}, 'unknown'))).toBe(0);
});

test('a search that waited for a busy thread pool does not hold up the next one', async () => {
  const { jwks } = await crowded();
  const refusal = outcome(jwks.verify(junk));
  checked.length = 0;
  while (checked.length < 20) await turn();
  clock += 60 * MINUTE;
  await refusal;
  expect(await outcome(jwks.verify(byKey(20)))).toBe('valid');
});

test('with 60 secrets, no flood of wrong HMACs holds up a right one', async () => {
  const keyId = 'access_token';
  const { secrets: service, store } = await crowded();
  const records = secrets.slice(0, 60).map((secret) => ({ secret: secret.toString('base64url') }));
  await addKeys(store, keyId, records);
  await service.verifyDataAsync(keyId, 'data', macBy('x'));
  for (let count = 0; count < 300; count++) service.verifyData(keyId, 'data', macBy('x'));
  expect(service.verifyData(keyId, 'data', macBy(secrets[0]))).toBe(true);
});

test('with 100 secrets, a wrong token or HMAC costs 8 checks, and spares other rings', async () => {
  const keyId = 'access_token';
  const app = await crowded();
  const records = secrets.map((secret) => ({ secret: secret.toString('base64url') }));
  await addKeys(app.store, keyId, records);
  const check = (token) => outcome(app.tokens.verifyToken({ keyId, token }));
  expect(await check(tokenBy(secrets[0]))).toBe('valid');
  expect(app.secrets.verifyData(keyId, 'data', macBy(secrets[1]))).toBe(true);
  for (let count = 0; count < 3; count++) await check(tokenBy(randomBytes(32)));
  expect(await checksIn(() => check(tokenBy(randomBytes(32))))).toHaveLength(8);
  expect(await checksIn(() => app.secrets.verifyData(keyId, 'data', macBy('x')))).toHaveLength(8);
  expect(await check(tokenBy(secrets[30], { iat: during(30) }))).toBe('valid');
  expect(await outcome(app.jwks.verify(byKey(20)))).toBe('valid');
});
