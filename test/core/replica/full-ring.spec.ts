import { randomUUID } from 'node:crypto';
import { setImmediate as realImmediate } from 'node:timers';
import { jest } from '@jest/globals';
import { rotateIfDue } from 'nestjs-jwks-rotation/serverless';
import { logs, muteConsole, outcome, startApp, statusOf, until } from '../../support/app.js';
import {
  DAY,
  HOUR,
  setTime,
  skipPauses,
  START,
  travelTo,
  useFakeClock,
} from '../../support/clock.js';
import { faultyStore, newMasterKey } from '../../support/stores.js';

const masterKey = newMasterKey();
const FULL = /the ring is over the \d+ bytes.*expirationTime/;
beforeEach(() => useFakeClock());

/** A store that refuses what is over `limits.maxBytes`, as a service would. */
function smallStore(maxBytes = 1e6) {
  const store = Object.assign(faultyStore(), { limits: { maxBytes, deadKeys: 20 } });
  const { write } = store;
  store.write = async (ring, document, version) => {
    if (JSON.stringify(document).length > store.limits.maxBytes) throw new Error('Too large.');
    return write(ring, document, version);
  };
  return store;
}

/** An app after three rotations, with a token of each key. Its store has no byte to spare. */
async function startFull(more = {}) {
  const store = smallStore();
  const options = { store, masterKey, secrets: false as const, ...more };
  const app = await startApp(options);
  const signed = [];
  for (let count = 0; count < 4; count++) {
    if (count > 0) await app.jwks.rotateKeys();
    signed.push({ kid: app.jwks.kid, token: await app.jwks.sign({}) });
  }
  store.limits.maxBytes = JSON.stringify(await store.document()).length;
  const outcomes = async () => {
    const { jwks } = await startApp({ ...options, role: 'follow' });
    return Promise.all(signed.map(({ token }) => outcome(jwks.verify(token))));
  };
  return { ...app, store, options, signed, outcomes };
}

describe.each([
  ['with a master key', {}],
  ['without a master key', { masterKey: undefined }],
])('a full ring %s', (_name, more) => {
  test('refuses a rotation, and changes nothing', async () => {
    const { jwks, store, outcomes } = await startFull(more);
    const before = await store.document();
    await expect(jwks.rotateKeys()).rejects.toThrow(FULL);
    expect(await store.document()).toEqual(before);
    expect(await outcomes()).toEqual(Array(4).fill('valid'));
  });

  test.each([0, 3])('takes the revocation of key %d while a rotation is due', async (index) => {
    const { jwks, signed, outcomes } = await startFull({ ...more, rotationInterval: '1m' });
    setTime(START + 61_000);
    await jwks.revokeKey(signed[index].kid);
    expect(await outcomes()).toEqual(
      signed.map((_, each) => (each === index ? 'TOKEN_REVOKED' : 'valid')),
    );
    expect(await outcome(jwks.verify(await jwks.sign({})))).toBe('valid');
  });

  test('takes the revocation of all keys', async () => {
    const { jwks, outcomes } = await startFull(more);
    await jwks.revokeAllKeys();
    expect(await outcomes()).toEqual(Array(4).fill('TOKEN_REVOKED'));
    expect(await outcome(jwks.verify(await jwks.sign({})))).toBe('valid');
  });

  test('takes one revocation after another, and keeps the other keys', async () => {
    const { jwks, options, signed } = await startFull(more);
    const revoked = [];
    skipPauses();
    for (let count = 0; count < 25; count++) {
      revoked.push(await jwks.sign({}));
      await jwks.revokeKey();
    }
    const reader = (await startApp({ ...options, role: 'follow' })).jwks;
    for (const token of revoked) expect(await outcome(reader.verify(token))).not.toBe('valid');
    expect(await outcome(reader.verify(signed[0].token))).toBe('valid');
    expect(await outcome(reader.verify(await jwks.sign({})))).toBe('valid');
  });
});

test('a full ring takes the revocation of a key that the store has lost', async () => {
  const { jwks, store } = await startFull();
  const kid = randomUUID();
  await jwks.revokeKey(kid);
  expect((await store.document()).keys.at(-1)).toMatchObject({ kid, status: 'revoked' });
});

test('a full ring of secrets with hooks takes a revocation, and gets a new secret', async () => {
  const store = smallStore();
  const hooks = { set() {}, test() {} };
  const { secrets, tokens } = await startApp({
    store,
    masterKey,
    secrets: { keys: { partner: { hooks } } },
  });
  await secrets.rotateSecrets('partner');
  const token = await tokens.signToken({ keyId: 'partner', payload: {} });
  store.limits.maxBytes = JSON.stringify(await store.document('partner')).length;
  await secrets.revokeSecrets('partner');
  expect(await outcome(tokens.verifyToken({ keyId: 'partner', token }))).toBe('TOKEN_REVOKED');
  const next = await tokens.signToken({ keyId: 'partner', payload: {} });
  expect(await outcome(tokens.verifyToken({ keyId: 'partner', token: next }))).toBe('valid');
});

test('a full ring lets an app start, says that its rotation fails, and rotates when keys have expired', async () => {
  const { jwks, options, close } = await startFull();
  const { kid } = jwks;
  await close();
  setTime(START + 27 * DAY);
  const later = (await startApp(options)).jwks;
  await until(() => expect(logs.error.join()).toMatch(FULL));
  const token = await later.sign({}, { expiresIn: '20d' });
  expect(later.kid).toBe(kid);
  // Past the signing key's own planned end.
  travelTo(START + 29 * DAY);
  await until(async () => {
    await jest.advanceTimersByTimeAsync(HOUR / 4);
    expect(statusOf(later, kid)).toBe('deprecated');
  });
  setTime(START + 46 * DAY);
  expect(await outcome(later.verify(token))).toBe('valid');
});

test('a key that signs on in a full ring is kept for instances that do not hold it', async () => {
  const store = smallStore();
  const options = { store, secrets: false as const, rotationInterval: '1h', expirationTime: '3h' };
  const [{ jwks }, follower] = [
    await startApp(options),
    await startApp({ ...options, role: 'follow' }),
  ];
  const { kid } = jwks;
  store.limits.maxBytes = JSON.stringify(await store.document()).length;
  for (let time = START + HOUR / 2; time < START + 5 * HOUR; time += HOUR / 2) {
    travelTo(time);
    await new Promise(realImmediate);
    const token = await jwks.sign({});
    expect([jwks.kid, await outcome(follower.jwks.verify(token))]).toEqual([kid, 'valid']);
  }
});

test('rotateIfDue fails on a full ring', async () => {
  muteConsole();
  const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
  const { options, close } = await startFull();
  await close();
  setTime(START + 8 * DAY);
  await expect(rotateIfDue(options)).rejects.toThrow(FULL);
  warn.mockRestore();
});

test.each([
  [{}, undefined],
  [
    { rotationInterval: '1h' },
    /"jwks" will grow to about \d+ bytes, with 674 keys.* 30000.*rotationInterval/,
  ],
  [{ secrets: { keep: 60 } }, /"access_token" will grow .*with 58 keys.*keep/],
  [{ rotationInterval: '1h', role: 'follow' }, /no ring/],
])('the start with %j warns of %s', async (options, warning) => {
  await startApp({ store: smallStore(30_000), masterKey, ...options });
  if (warning) expect(logs.warn[0]).toMatch(warning);
  else expect(logs.warn).toEqual([]);
});

describe('a follower', () => {
  test('that finds no ring is told why that may be, once', async () => {
    await startApp({ store: faultyStore(), masterKey, role: 'follow' });
    expect(logs.warn).toEqual([
      expect.stringMatching(/no ring "jwks", "access_token".*refused.*prefix.*role: 'rotate'/),
    ]);
  });

  test('is warned only of the rings that are missing', async () => {
    const store = faultyStore();
    await startApp({ store, masterKey, secrets: false });
    await startApp({ store, masterKey, secrets: false, role: 'follow' });
    expect(logs.warn).toEqual([]);
    await startApp({ store, masterKey, role: 'follow' });
    expect(logs.warn).toEqual([expect.stringMatching(/no ring "access_token"/)]);
  });
});
