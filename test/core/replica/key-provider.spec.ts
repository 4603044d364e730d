import { generateKeyPairSync, randomUUID, sign } from 'node:crypto';
import { setImmediate as realImmediate } from 'node:timers';
import { jest } from '@jest/globals';
import { JwtService } from '@nestjs/jwt';
import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from 'jose';
import { memoryStore } from 'nestjs-jwks-rotation';
import { RotatingJwtService } from 'nestjs-jwks-rotation/jwt';
import { RefreshModule, RefreshTokenService } from 'nestjs-jwks-rotation/refresh';
import { rotateIfDue } from 'nestjs-jwks-rotation/serverless';
import { logs, muteConsole, outcome, published, startApp, until } from '../../support/app.js';
import {
  DAY,
  HOUR,
  MINUTE,
  setTime,
  skipPauses,
  travelTo,
  useFakeClock,
} from '../../support/clock.js';
import { down, fakeProvider, hanging } from '../../support/fake-provider.js';
import { faultyStore, newMasterKey } from '../../support/stores.js';

const UNAVAILABLE = { name: 'TokenError', code: 'SECRET_FETCH_FAILURE', statusCode: 503 };
const kidOf = (token) => decodeProtectedHeader(token).kid;
const masterKey = newMasterKey();
const SEALS = [
  ['with a master key', { masterKey }],
  ['with no master key', {}],
] as const;

let store, provider, keepPauses;
const start = (options = {}, host?) =>
  startApp({ store, keyProvider: provider, secrets: false, ...options }, host);
const pass = (time) => travelTo(Date.now() + time);
const entries = async () => (await store.document()).remote;
const privateKeys = async () => (await store.document()).keys.filter((key) => key.secret);
/** Waits, with the fake clock running, until the provider has just the keys that are published. */
const expectNoneLeft = (jwks) =>
  until(() => {
    pass(MINUTE);
    expect(provider.kids()).toEqual(published(jwks).sort());
  });

beforeEach(() => {
  useFakeClock();
  keepPauses = skipPauses();
  [store, provider] = [faultyStore(), fakeProvider()];
});

describe.each(SEALS)('%s', (_name, seal) => {
  test('replicas share one key, which the store lacks and verifying never asks for', async () => {
    const [a, b] = [await start(seal), await start(seal)];
    const token = await a.jwks.sign({ sub: 'ada' });
    expect(kidOf(await b.jwks.sign({}))).toBe(kidOf(token));
    await jwtVerify(token, createLocalJWKSet(b.jwks.jwks));
    expect(await privateKeys()).toEqual([]);
    provider.calls.length = 0;
    await b.get('/me', token).expect(200);
    expect(provider.calls).toEqual([]);
  });

  test('a key is destroyed once it is revoked, or an hour after it expires', async () => {
    const { jwks } = await start(seal);
    const first = jwks.kid;
    await jwks.rotateKeys();
    const second = jwks.kid;
    await jwks.revokeKey();
    await until(() => expect(provider.kids()).not.toContain(second));
    expect([first, second]).not.toContain(kidOf(await jwks.sign({})));

    pass(28 * DAY + MINUTE);
    await until(async () => expect((await store.document()).keys[0].status).toBe('expired'));
    await jwks.rotateKeys();
    expect(provider.kids()).toContain(first);
    pass(HOUR);
    await until(() => expect(provider.kids()).not.toContain(first));
  });

  test('an app moves to a provider, to another and back, and both sides keep their keys', async () => {
    const other = fakeProvider('Other KMS');
    const tokens = [];
    let old = await start({ ...seal, keyProvider: undefined });
    for (const keyProvider of [provider, other, undefined]) {
      const before = old.jwks.kid;
      const next = await start({ ...seal, keyProvider });
      const kids = [before, next.jwks.kid];
      for (let round = 0; round < 3; round++) {
        pass(20 * MINUTE);
        for (const { jwks } of [old, next]) await jwks.purgeKeyFiles();
        for (const { jwks } of [old, next]) tokens.push(await jwks.sign({}, { expiresIn: '1d' }));
        expect(tokens.slice(-2).map(kidOf)).toEqual(kids);
      }
      for (const token of tokens) {
        await Promise.all([old, next].map((app) => app.jwks.verify(token)));
      }
      await old.close();
      await until(async () => {
        pass(MINUTE);
        expect((await store.document()).policy.provider).toBe(keyProvider?.label);
      });
      if (keyProvider) expect(await privateKeys()).toEqual([]);
      expect([provider, other].find((each) => each.kids().includes(next.jwks.kid))).toBe(
        keyProvider,
      );
      old = next;
    }
  });

  test('signing recovers from a backup whose keys are destroyed', async () => {
    const first = await start(seal);
    const [backup, token] = [await store.document(), await first.jwks.sign({})];
    await first.jwks.revokeAllKeys();
    await expectNoneLeft(first.jwks);
    await first.close();
    await store.put(backup);
    const { jwks } = await start(seal);
    const next = await until(() => jwks.sign({}));
    expect(kidOf(next)).not.toBe(kidOf(token));
    await jwks.verify(next);
  });
});

test('the start with a provider takes the private keys out of the store', async () => {
  const old = await start({ masterKey, keyProvider: undefined });
  expect(await privateKeys()).toHaveLength(2);
  await start({ masterKey });
  pass(5000);
  await old.jwks.rotateKeys();
  await old.jwks.sign({});
  expect(await privateKeys()).toEqual([]);
});

test('the side that outlasts a deploy puts its provider and algorithm back', async () => {
  provider.algorithms = ['ES256'];
  const { jwks } = await start({ masterKey, algorithm: 'ES256' });
  await (await start({ masterKey, keyProvider: undefined })).close();
  expect(await privateKeys()).toHaveLength(2);
  await jwks.rotateKeys();
  pass(16 * MINUTE);
  await until(async () => expect(await privateKeys()).toEqual([]));
  for (let count = 0; count < 2; count++) await jwks.rotateKeys();
  expect(decodeProtectedHeader(await jwks.sign({})).alg).toBe('ES256');
});

test('keys at a provider that the app has left are named, also after purgeKeyFiles()', async () => {
  await (await start()).close();
  const { jwks } = await start({ keyProvider: undefined });
  await jwks.purgeKeyFiles();
  await start({ keyProvider: undefined });
  const warning = expect.stringContaining(`${[...provider.keys.keys()][0]} (Fake KMS)`);
  expect(logs.warn).toEqual([warning, warning]);
});

test('handles that an earlier release drops are put back, or else named', async () => {
  const drop = async () => store.put({ ...(await store.document()), remote: undefined });
  const first = await start();
  await drop();
  pass(5000);
  await until(async () => expect(await entries()).toHaveLength(1));
  await first.close();
  await drop();
  await start();
  expect(logs.warn).toEqual([expect.stringContaining(`jwks-${first.jwks.kid}-*`)]);
});

test('what needs the private key says why it cannot have it', async () => {
  const providers = [{ provide: JwtService, useClass: RotatingJwtService }];
  const { app, jwks } = await start({}, { providers });
  expect(() => jwks.privateKey).toThrow('never leaves the provider. Use sign()');
  expect(() => app.get(JwtService).sign({})).toThrow('cannot be synchronous. Use signAsync()');
  const token = await app.get(JwtService).signAsync({ sub: 'ada' }, { expiresIn: 60 });
  expect(await jwks.verify(token)).toMatchObject({ sub: 'ada', exp: Date.now() / 1000 + 60 });
});

const pair = generateKeyPairSync('ed25519');

test.each([
  [
    { algorithm: 'RS256' },
    'algorithm: Fake KMS cannot sign with "RS256". Use one of EdDSA, ES256.',
  ],
  [{ keyProvider: { create() {} } }, 'keyProvider: must have the methods create, sign and destroy'],
  [{ importKeys: [{ key: pair.privateKey, sign: true }] }, 'importKeys[0].sign: with keyProvider'],
])('%j stops the start', async (options, message) => {
  await expect(start(options)).rejects.toThrow(message);
  expect(store.writes).toEqual([]);
});

test.each([
  [
    'of another kind',
    generateKeyPairSync('ed448').publicKey.export({ type: 'spki', format: 'pem' }),
  ],
  ['that is private', pair.privateKey.export({ type: 'pkcs8', format: 'pem' })],
  ['that is missing', undefined],
])('a new key %s is not published, and is destroyed', async (_name, publicKey) => {
  provider.fault = (_method, call) => ({ ...call(), publicKey });
  await expect(start()).rejects.toThrow('Fake KMS: create must give a public key for EdDSA');
  expect((await store.document()).keys).toEqual([]);
  provider.fault = undefined;
  await expectNoneLeft((await start()).jwks);
});

test.each([
  ['in DER', () => sign('sha256', Buffer.of(), [...provider.keys.values()][0])],
  ['by another key', () => sign(null, Buffer.of(), pair.privateKey)],
  ['as text', (call) => call().toString('base64url')],
])('a signature %s gives no token', async (_name, answer) => {
  const { jwks } = await start({ algorithm: 'ES256' });
  provider.fault = (method, call) => (method === 'sign' ? answer(call) : call());
  await expect(jwks.sign({})).rejects.toMatchObject(UNAVAILABLE);
  expect(logs.error[0]).toContain('not in the form of ES256');
});

test('a key that is revoked while the provider signs gives no token', async () => {
  const { jwks } = await start();
  provider.fault = async (_method, call) => {
    provider.fault = undefined;
    const signature = call();
    await jwks.revokeKey();
    return signature;
  };
  await expect(jwks.sign({})).rejects.toMatchObject(UNAVAILABLE);
});

test('a replica that has not heard of a revocation signs with the next key', async () => {
  const [a, b] = [await start(), await start({ role: 'follow' })];
  const { kid } = b.jwks;
  await a.jwks.revokeKey();
  await until(() => expect(provider.kids()).not.toContain(kid));
  expect(kidOf(await b.jwks.sign({}))).toBe(a.jwks.kid);
  expect(logs.error).toEqual([]);
});

describe('a deploy stops, each time, and the running instance goes on', () => {
  test('if the provider cannot make keys of the new kind', async () => {
    const { jwks } = await start({ algorithm: 'ES256' });
    provider.fault = (method, call, key) =>
      method === 'create' && key.alg === 'EdDSA' ? down() : call();
    for (let count = 0; count < 2; count++) await expect(start()).rejects.toThrow('is down');
    await jwks.revokeAllKeys();
    expect(decodeProtectedHeader(await jwks.sign({})).alg).toBe('ES256');
  });

  test('if the provider makes keys and cannot sign', async () => {
    await start({ masterKey, keyProvider: undefined });
    provider.fault = (method, call) => (method === 'sign' ? down() : call());
    for (let count = 0; count < 3; count++) {
      await expect(start({ masterKey })).rejects.toThrow('Cannot sign');
    }
    expect([(await privateKeys()).length, provider.keys.size]).toEqual([2, 0]);
  });
});

test('on an empty store, every start stops while the provider cannot sign', async () => {
  provider.fault = (method, call) => (method === 'sign' ? down() : call());
  for (let count = 0; count < 3; count++) await expect(start()).rejects.toThrow('Cannot sign');
  expect(provider.keys.size).toBe(0);
  provider.fault = undefined;
  await (await start()).jwks.sign({});
});

test('a start with only revoked keys stops while the provider cannot sign', async () => {
  const first = await start();
  provider.fault = (method, call) => (method === 'create' ? down() : call());
  await first.jwks.revokeAllKeys();
  await first.close();
  provider.fault = (method, call) => (method === 'sign' ? down() : call());
  for (let count = 0; count < 2; count++) await expect(start()).rejects.toThrow('Cannot sign');
});

test('starts that keep failing get only three keys that cannot be destroyed', async () => {
  provider.fault = (method, call) => (method === 'create' ? call() : down());
  for (let count = 0; count < 5; count++) await expect(start()).rejects.toThrow('is down');
  await expect(start()).rejects.toThrow(/3 new keys .* could not sign.*Cannot destroy.*is down/);
  expect(provider.keys.size).toBe(3);
  provider.fault = undefined;
  await expectNoneLeft((await start()).jwks);
});

test.each([
  ['every call fails', down, /Fake KMS: The provider is down/],
  [
    'only create fails',
    (method, call) => (method === 'create' ? down() : call()),
    /30 tries to make a key at Fake KMS have failed.* 1 minute/,
  ],
])('starts that keep failing do not fill the ring, where %s', async (_name, fault, error) => {
  provider.fault = fault;
  for (let count = 0; count < 30; count++) await expect(start()).rejects.toThrow('is down');
  for (let count = 0; count < 4; count++) await expect(start()).rejects.toThrow(error);
  expect(await entries()).toHaveLength(30);
  provider.fault = undefined;
  pass(MINUTE);
  await (await start()).jwks.sign({});
});

test('starts that fail for 20 minutes leave a bounded list', async () => {
  provider.fault = (method, call) => (method === 'create' ? down() : call());
  for (let count = 0; count < 120; count++) {
    await expect(start()).rejects.toThrow();
    pass(10_000);
  }
  expect((await entries()).filter(({ state }) => state === 'dropped').length).toBeLessThan(46);
});

test('a deploy that keeps failing does not hold up the key after a revocation', async () => {
  const { jwks } = await start({ algorithm: 'ES256' });
  await jwks.rotateKeys();
  provider.fault = (method, call, key) =>
    method === 'create' && key.alg === 'EdDSA' ? down() : call();
  for (let count = 0; count < 34; count++) await expect(start()).rejects.toThrow();
  const { kid } = jwks;
  keepPauses();
  const revoking = jwks.revokeKey();
  await until(() => expect(jwks.kid).not.toBe(kid));
  jest.advanceTimersByTime(1000);
  await revoking;
  await jwks.verify(await jwks.sign({}));
});

test("a failed deploy's keys that cannot be destroyed do not hold up rotateKeys()", async () => {
  const { jwks } = await start({ algorithm: 'ES256' });
  const refuse = (name) => (method, call) => ([name, 'destroy'].includes(method) ? down() : call());
  provider.fault = refuse('sign');
  for (let count = 0; count < 3; count++) await expect(start()).rejects.toThrow('Cannot sign');
  provider.fault = refuse('create');
  await jwks.revokeKey();
  provider.fault = refuse('destroy');
  await jwks.rotateKeys();
  await jwks.verify(await jwks.sign({}));
});

test('starts that failed on a clock that was ahead hold up none after it is put right', async () => {
  const now = Date.now();
  setTime(now + DAY);
  provider.fault = down;
  for (let count = 0; count < 30; count++) await expect(start()).rejects.toThrow('is down');
  setTime(now);
  provider.fault = undefined;
  await (await start()).jwks.sign({});
});

test('a key that signs on while no next one is made is kept for instances without the provider', async () => {
  const times = { rotationInterval: '1h', expirationTime: '3h' };
  const { jwks } = await start(times);
  const follower = await start({ ...times, role: 'follow', keyProvider: undefined });
  provider.fault = (method, call) => (method === 'create' ? down() : call());
  for (let count = 0; count < 12; count++) {
    pass(HOUR / 2);
    await new Promise(realImmediate);
    expect(await outcome(follower.jwks.verify(await jwks.sign({})))).toBe('valid');
  }
});

test('the pause after failed orders ends within 5 minutes of the last', async () => {
  const { jwks } = await start();
  provider.fault = (method, call) => (method === 'create' ? down() : call());
  await jwks.revokeAllKeys();
  const passMinutes = async (minutes) => {
    for (let count = 0; count < 6 * minutes; count++) {
      pass(10_000);
      await new Promise(realImmediate);
    }
  };
  await passMinutes(16);
  const asked = provider.count('create');
  await passMinutes(6);
  expect(provider.count('create')).toBeGreaterThan(asked);
});

test.each([-HOUR, HOUR])('an order dated %d ms off has its time to be filled', async (offset) => {
  const { jwks } = await start();
  const ring = await store.document();
  const order = {
    ...ring.remote[0],
    kid: randomUUID().replace(/(?<=^.{14})4/, '8'),
    handle: undefined,
  };
  const remote = [...ring.remote, { ...order, state: 'ordered', at: Date.now() + offset }];
  await store.put({ ...ring, revision: ring.revision + 1, remote });
  const stateAfter = async (time) => {
    pass(time);
    await jwks.purgeKeyFiles();
    await new Promise(realImmediate);
    await jwks.purgeKeyFiles();
    return (await entries()).find(({ kid }) => kid === order.kid).state;
  };
  expect([await stateAfter(0), await stateAfter(25_000)]).toEqual(['ordered', 'ordered']);
  await until(async () => expect(await stateAfter(10_000)).toBe('dropped'), 3);
});

test('a deploy with another algorithm leaves no trial key behind', async () => {
  await (await start({ algorithm: 'ES256' })).close();
  const { jwks } = await start();
  expect(decodeProtectedHeader(await jwks.sign({})).alg).toBe('EdDSA');
  pass(HOUR);
  await expectNoneLeft(jwks);
});

test('two servers under one id get few keys, and an error that says why', async () => {
  const other = fakeProvider();
  const apps = [await start(), await start({ keyProvider: other })];
  await until(async () => {
    pass(5000);
    await Promise.all(apps.map(({ jwks }) => outcome(jwks.sign({}))));
    expect(logs.error.join()).toContain('the same server');
  }, 400);
  expect(provider.keys.size + other.keys.size).toBeLessThan(12);
});

test('signing recovers from a backup in which even the second spare is destroyed', async () => {
  const first = await start({ masterKey });
  provider.fault = (method, call) => (method === 'sign' ? down() : call());
  await outcome(first.jwks.sign({}));
  await until(() => expect(published(first.jwks)).toHaveLength(3));
  await first.close();
  provider.fault = undefined;
  provider.keys.clear();
  pass(2 * HOUR);
  const { jwks } = await start({ masterKey });
  await until(() => jwks.sign({}), 1000);
});

test('a provider that cannot destroy still makes the key that a revocation needs', async () => {
  const { jwks } = await start();
  provider.fault = down;
  await jwks.revokeAllKeys();
  await until(async () => {
    pass(MINUTE);
    expect((await entries()).filter(({ handle }) => !handle).length).toBeGreaterThan(2);
  });
  provider.fault = (method, call) => (method === 'destroy' ? down() : call());
  await jwks.rotateKeys();
  await jwks.verify(await jwks.sign({}));
});

test('a token that is too long for the provider is no outage', async () => {
  const { jwks } = await start({ masterKey });
  provider.fault = (method, call) =>
    method === 'sign' ? Promise.reject(new RangeError('Put less in the token.')) : call();
  await expect(jwks.sign({})).rejects.toThrow(new RangeError('Put less in the token.'));
  expect([logs.error, provider.count('create')]).toEqual([[], 2]);
});

test("a RangeError of Node's own is the provider's fault, not the token's", async () => {
  const { jwks } = await start({ masterKey });
  const error = Object.assign(new RangeError('Out of range.'), { code: 'ERR_OUT_OF_RANGE' });
  provider.fault = (method, call) => (method === 'sign' ? Promise.reject(error) : call());
  await expect(jwks.sign({})).rejects.toMatchObject(UNAVAILABLE);
});

test("with role: 'verify', keyProvider draws a warning", async () => {
  await start({ role: 'verify', resolveIssuer: () => undefined });
  expect(logs.warn).toEqual([expect.stringMatching(/^keyProvider is ignored/)]);
});

describe('while the provider is down', () => {
  test('an app starts, verifies and revokes, and signs again afterwards', async () => {
    const token = await (await start()).jwks.sign({});
    provider.fault = down;
    const { jwks } = await start();
    await jwks.verify(token);
    await expect(jwks.sign({})).rejects.toMatchObject(UNAVAILABLE);
    await expect(jwks.rotateKeys()).rejects.toThrow('is down. The request to rotate is stored.');
    await jwks.revokeAllKeys();
    expect(await outcome(jwks.verify(token))).toBe('TOKEN_REVOKED');
    for (let hour = 0; hour < 10; hour++) {
      pass(HOUR);
      await expect(jwks.sign({})).rejects.toMatchObject(UNAVAILABLE);
    }
    expect((await entries()).length).toBeLessThanOrEqual(5);
    provider.fault = undefined;
    await jwks.verify(await until(() => jwks.sign({})));
    await expectNoneLeft(jwks);
  });

  test('a move to it stops, and leaves the keys in use as they are', async () => {
    await start({ masterKey, keyProvider: undefined });
    provider.fault = down;
    await expect(start({ masterKey })).rejects.toThrow('Fake KMS: The provider is down.');
    expect(await privateKeys()).toHaveLength(2);
  });

  test('signing gives up after 5 s, and no call that hangs holds up a revocation', async () => {
    const { jwks, close } = await start({ masterKey });
    const token = await jwks.sign({});
    provider.fault = hanging;
    const signing = outcome(jwks.sign({}));
    jest.advanceTimersByTime(5000);
    expect(await signing).toBe('SECRET_FETCH_FAILURE');
    await jwks.revokeKey();
    expect(await outcome(jwks.verify(token))).toBe('TOKEN_REVOKED');
    let isClosed = false;
    void close().then(() => (isClosed = true));
    await until(() => {
      jest.advanceTimersByTime(1000);
      expect(isClosed).toBe(true);
    });
  });

  test('a refresh gets 503, and its token is not spent', async () => {
    const imports = [RefreshModule.forRoot({ reuseWindow: 0 })];
    const { app } = await start({ store: memoryStore(), secrets: undefined }, { imports });
    const sessions = app.get(RefreshTokenService);
    const { refreshToken } = await sessions.issue({ sub: 'ada' });
    provider.fault = down;
    await expect(sessions.refresh(refreshToken)).rejects.toMatchObject(UNAVAILABLE);
    provider.fault = undefined;
    pass(MINUTE);
    await sessions.refresh(refreshToken);
  });
});

describe('keys are billed', () => {
  test('20 replicas that start at once make one key and its successor', async () => {
    // Those that wait would otherwise keep the thread pool's answer from the one that makes the key.
    keepPauses();
    const apps = await Promise.all(Array.from({ length: 20 }, () => start({ masterKey })));
    expect(new Set(apps.map(({ jwks }) => jwks.kid)).size).toBe(1);
    expect(provider.count('create')).toBe(2);
  });

  test('a key whose reply is lost is destroyed', async () => {
    const { jwks } = await start();
    provider.fault = (method, call) => (method === 'create' ? (call(), down()) : call());
    await expect(jwks.rotateKeys()).rejects.toThrow('is down');
    provider.fault = undefined;
    await jwks.rotateKeys();
    await expectNoneLeft(jwks);
  });

  test.each([
    ['with no reply', 10 * MINUTE, (call) => void call()],
    ['after its order is forgotten', 2 * HOUR, (call, reply) => reply(call())],
  ])('a key that is made late, %s, is destroyed', async (_name, delay, finish) => {
    const { jwks } = await start();
    let make;
    provider.fault = (_method, call) => {
      provider.fault = undefined;
      return new Promise((reply) => (make = () => finish(call, reply)));
    };
    const rotation = outcome(jwks.rotateKeys());
    await until(() => expect(make).toBeDefined());
    jest.advanceTimersByTime(20_000);
    await rotation;
    await until(() => expect(provider.count('destroy')).toBe(1));
    await jwks.rotateKeys();
    pass(delay);
    const state = delay > HOUR ? 'destroyed' : 'dropped';
    await until(async () => expect((await entries())[1].state).toBe(state));
    make();
    await expectNoneLeft(jwks);
  });

  test('a key whose maker dies before it can store it is destroyed', async () => {
    provider.fault = (_method, call) => ((store.fault = 'down'), call());
    await expect(start()).rejects.toThrow('The store is down');
    expect(provider.keys.size).toBe(1);
    store.fault = provider.fault = undefined;
    pass(MINUTE);
    await expectNoneLeft((await start()).jwks);
  });

  test('a key is destroyed even after the ring has dropped its record', async () => {
    store.limits = { deadKeys: 1 };
    const { jwks } = await start();
    provider.fault = (method, call) => (method === 'destroy' ? down() : call());
    for (let count = 0; count < 4; count++) await jwks.revokeKey();
    expect([jwks.listKeys().length, provider.keys.size]).toEqual([2, 5]);
    provider.fault = undefined;
    await expectNoneLeft(jwks);
  });

  test('a provider that signs nothing is not asked for ever more keys', async () => {
    const { jwks } = await start({ masterKey });
    const { kid } = jwks;
    provider.fault = (method, call) => (method === 'sign' ? down() : call());
    await until(() => {
      pass(MINUTE);
      void outcome(jwks.sign({}));
      expect(logs.error.length).toBeGreaterThan(10);
    });
    expect([jwks.kid, provider.count('create')]).toEqual([kid, 3]);
  });

  test("a forged entry destroys no other app's key", async () => {
    const victim = await start({ store: memoryStore() });
    const [name] = provider.keys.keys();
    await (await start()).close();
    const document = await store.document();
    const forged = { kid: victim.jwks.kid, handle: `at/${name}`, name, state: 'dropped' };
    await store.put({
      ...document,
      remote: [...document.remote, { ...document.remote[0], ...forged }],
    });
    await start();
    await until(async () => expect((await entries())[1].state).toBe('destroyed'));
    await victim.jwks.sign({});
  });
});

test('rotateIfDue makes and destroys the keys that followers sign with', async () => {
  muteConsole();
  const close = jest.fn();
  const rotate = () => rotateIfDue({ store, keyProvider: { ...provider, close }, secrets: false });
  await rotate();
  const { jwks } = await start({ role: 'follow' });
  const first = kidOf(await jwks.sign({}));
  for (const time of [29 * DAY, 22 * DAY, 2 * HOUR]) {
    pass(time);
    await rotate();
  }
  expect(provider.kids()).not.toContain(first);
  expect(close).toHaveBeenCalledTimes(4);
  pass(5000);
  await jwks.verify(await until(() => jwks.sign({})));
  provider.fault = down;
  await expect(rotate()).rejects.toThrow('The provider is down.');
});
