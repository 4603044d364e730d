import { setImmediate as turn } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { jwtVerify, SignJWT } from 'jose';
import { onCleanUp, outcome, startApp, statusOf, until } from '../../support/app.js';
import { DAY, setTime, skipPauses, START, useFakeClock } from '../../support/clock.js';
import { serve } from '../../support/http.js';
import { faultyStore } from '../../support/stores.js';
import { madeUpToken } from '../../support/tokens.js';

const accept = ['jwks', 'access_token', 'magic_link'];
const keyId = 'access_token';

beforeEach(() => {
  skipPauses();
  useFakeClock();
});

/** Holds back a store's reads of some rings, until the test ends. */
function hang(store, rings) {
  const { read } = store;
  let release;
  const held = new Promise((resolve) => (release = resolve));
  onCleanUp(release);
  store.read = async (ring) => {
    const found = await read(ring);
    if (rings.includes(ring)) await held;
    return found;
  };
}

test("a hung store holds a request for the store's time limit, however many rings it needs", async () => {
  const store = Object.assign(faultyStore(), { limits: { timeLimit: 3000 } });
  const { get, jwks } = await startApp({ store, guard: { accept } });
  store.reads.length = 0;
  hang(store, accept);
  const reply = get('/me', madeUpToken('x')).then(({ status }) => status);
  await until(() => expect(store.reads).toHaveLength(1));
  // These wait behind the reads of that request.
  const queued = [jwks.verify(madeUpToken('y')), jwtVerify(madeUpToken('z'), jwks.getKey)];
  const answers = [];
  for (const verification of queued) void outcome(verification).then((code) => answers.push(code));
  await turn();
  await jest.advanceTimersByTimeAsync(2999);
  expect(answers).toEqual([]);
  await jest.advanceTimersByTimeAsync(1);
  await until(() => expect(answers).toHaveLength(2), 2000);
  expect([await reply, answers.sort()]).toEqual([
    503,
    ['ERR_JWKS_NO_MATCHING_KEY', 'SECRET_FETCH_FAILURE'],
  ]);
});

test('a token passes when its ring has been read, though another ring hangs', async () => {
  const store = faultyStore();
  const { get } = await startApp({ store, guard: { accept } });
  const token = await (await startApp({ store })).jwks.sign({});
  hang(store, ['magic_link']);
  await get('/me', token).timeout(2000).expect(200);
});

test("an issuer's first token passes when the fetch of the start brings its key", async () => {
  const issuer = await startApp({ tokens: { issuer: 'auth', audience: 'api' } });
  const responses = [];
  const { url } = await serve((_request, response) => void responses.push(response));
  const { jwks } = await startApp({
    role: 'verify',
    trustedIssuers: [{ issuer: 'auth', audience: 'api', jwksUri: url }],
  });
  await until(() => expect(responses).toHaveLength(1));
  let answer;
  void outcome(jwks.verify(await issuer.jwks.sign({}))).then((code) => (answer = code));
  await turn();
  responses[0].end(JSON.stringify(issuer.jwks.jwks));
  await until(() => expect(answer).toBe('valid'), 2000);
});

test('an issuer that hangs holds a token for 5 s, though a fetch was under way', async () => {
  const { url } = await serve(() => {});
  const { jwks } = await startApp({
    role: 'verify',
    trustedIssuers: [{ issuer: 'auth', audience: 'api', jwksUri: url }],
  });
  const answer = outcome(jwks.verify(madeUpToken('x', { iss: 'auth' })));
  await turn();
  await jest.advanceTimersByTimeAsync(5000);
  expect(await answer).toBe('SECRET_FETCH_FAILURE');
});

describe.each<[string, (jwks, token) => Promise<unknown>]>([
  ['verify', (jwks, token) => jwks.verify(token)],
  ['getKey', (jwks, token) => jwtVerify(token, jwks.getKey)],
])('%s, for a key that is dead here', (_name, verify) => {
  async function start() {
    const store = faultyStore();
    const { jwks } = await startApp({ store, secrets: false, refreshInterval: '1y' });
    const { alg, kid, privateKey } = jwks;
    const endingAt = (time) =>
      new SignJWT({ exp: time / 1000 }).setProtectedHeader({ alg, kid }).sign(privateKey);
    const [live, over] = [await endingAt(START + 30 * DAY), await endingAt(START + DAY)];
    await jwks.rotateKeys();
    const isValid = async (token) => (await outcome(verify(jwks, token))) === 'valid';
    return { store, jwks, kid, live, over, isValid };
  }

  test('reads the store for a token that has not expired, and finds the key extended', async () => {
    const { store, jwks, kid, live, over, isValid } = await start();
    setTime(START + 29 * DAY);
    expect(statusOf(jwks, kid)).toBe('expired');
    const document = await store.document();
    const keys = document.keys.map((key) => ({ ...key, expiresAt: START + 31 * DAY }));
    await store.put({ ...document, revision: document.revision + 1, keys });
    store.reads.length = 0;
    expect([await isValid(over), store.reads]).toEqual([false, []]);
    expect(await isValid(live)).toBe(true);
  });

  test('refuses a token whose key has expired in the store too', async () => {
    const { live, isValid } = await start();
    setTime(START + 29 * DAY);
    expect(await isValid(live)).toBe(false);
  });

  test('never reads the store for a revoked key', async () => {
    const { store, jwks, kid, live, isValid } = await start();
    await jwks.revokeKey(kid);
    store.reads.length = 0;
    expect([await isValid(live), store.reads]).toEqual([false, []]);
  });
});

describe('data that was signed after two rotations elsewhere', () => {
  async function start() {
    const store = faultyStore();
    const [here, there] = [await startApp({ store }), await startApp({ store })];
    await there.secrets.rotateSecrets(keyId);
    await there.secrets.rotateSecrets(keyId);
    store.reads.length = 0;
    return { store, secrets: here.secrets, mac: there.secrets.signData(keyId, 'data') };
  }

  test('makes verifyData read the store, once for many misses', async () => {
    const { store, secrets, mac } = await start();
    for (let count = 0; count < 50; count++) {
      expect(secrets.verifyData(keyId, 'data', mac)).toBe(false);
    }
    await until(() => expect(store.reads).toEqual([keyId]), 2000);
    await turn();
    expect(secrets.verifyData(keyId, 'data', mac)).toBe(true);
  });

  test('passes verifyDataAsync at once, which refuses anything else', async () => {
    const { secrets, mac } = await start();
    expect(await secrets.verifyDataAsync(keyId, 'data', mac)).toBe(true);
    expect(await secrets.verifyDataAsync(keyId, 'other', mac)).toBe(false);
    expect(await secrets.verifyDataAsync('magic_link', 'data', mac)).toBe(false);
    for (const wrong of [undefined, '', `${mac}00`, `${mac}0`, 'z'.repeat(64)]) {
      expect(await secrets.verifyDataAsync(keyId, 'data', wrong)).toBe(false);
    }
  });

  test('makes verifyDataAsync reject with 503 while the store is down', async () => {
    const { store, secrets, mac } = await start();
    store.fault = 'down';
    expect(await outcome(secrets.verifyDataAsync(keyId, 'data', mac))).toBe('SECRET_FETCH_FAILURE');
  });
});
