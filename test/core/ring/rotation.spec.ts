import { jest } from '@jest/globals';
import { createLocalJWKSet, jwtVerify } from 'jose';
import { logs, outcome, published, startApp, statusOf, until } from '../../support/app.js';
import { DAY, HOUR, setTime, START, travelTo, useFakeClock } from '../../support/clock.js';
import { faultyStore, linkTo } from '../../support/stores.js';
import { endlessToken, kidOf, madeUpToken } from '../../support/tokens.js';

beforeEach(() => useFakeClock());

/** Lets a poll pass and its work end. A change that revokes nothing queues behind that work. */
async function settleAt(time, jwks) {
  travelTo(time);
  await jwks.revokeKey('none');
}

describe('the schedule', () => {
  test('publishes B on day 5, deprecates A on day 7 and expires it on day 28', async () => {
    const { jwks } = await startApp({ secrets: false });
    const a = jwks.kid;
    const token = await endlessToken(jwks);
    await settleAt(START + 5 * DAY - 1, jwks);
    expect(jwks.listKeys()).toMatchObject([{ kid: a, status: 'active' }]);

    jest.advanceTimersByTime(1);
    await until(() => expect(published(jwks)).toHaveLength(2));
    const [first, b] = published(jwks);
    const fetchedOnce = createLocalJWKSet(jwks.jwks);
    expect([first, jwks.kid, statusOf(jwks, b)]).toEqual([a, a, 'pending']);

    await settleAt(START + 7 * DAY - 1, jwks);
    expect(jwks.kid).toBe(a);
    jest.advanceTimersByTime(1);
    await until(() => expect(jwks.kid).toBe(b));
    expect(published(jwks)).toEqual([b, a]);
    expect(statusOf(jwks, a)).toBe('deprecated');
    expect(await outcome(jwtVerify(await jwks.sign({}), fetchedOnce))).toBe('valid');

    setTime(START + 28 * DAY - 1);
    expect(await outcome(jwks.verify(token))).toBe('valid');
    setTime(START + 28 * DAY);
    expect(await outcome(jwks.verify(token))).toBe('INVALID_TOKEN');
    expect(statusOf(jwks, a)).toBe('expired');
    expect(published(jwks)).not.toContain(a);
  });

  test.each([30, 365])('makes one key for an interval of %i days', async (days) => {
    const { jwks } = await startApp({
      rotationInterval: days * DAY,
      refreshInterval: days * DAY,
      secrets: false,
    });
    jest.advanceTimersByTime(HOUR);
    await jwks.revokeKey('none');
    expect(jwks.listKeys()).toHaveLength(1);
    expect(jest.getTimerCount()).toBe(1);
  });

  test('rotates once after sleeping past many deadlines, and keeps the old key', async () => {
    const { jwks } = await startApp({ secrets: false });
    setTime(START + 100 * DAY);
    const token = await jwks.sign({}, { expiresIn: '21d' });
    await settleAt(START + 100 * DAY + 5000, jwks);
    expect(jwks.listKeys().map((key) => key.status)).toEqual(['deprecated', 'active']);
    setTime(START + 121 * DAY - 1000);
    expect(await outcome(jwks.verify(token))).toBe('valid');
  });

  test('loses no key and does not rotate when the clock steps back', async () => {
    const { jwks } = await startApp({ secrets: false });
    await jwks.rotateKeys();
    const before = jwks.listKeys();
    await settleAt(START - 400 * DAY, jwks);
    expect(jwks.listKeys()).toEqual(before);
    await jwks.rotateKeys();
    expect(published(jwks)).toHaveLength(3);
  });

  test('keeps reading the store after the last year of a cron', async () => {
    const options = { store: faultyStore(), secrets: { cron: '0 0 0 1 * * 2031' } };
    const [a, b] = [await startApp(options), await startApp(options)];
    setTime(START + 400 * DAY);
    for (let count = 0; count < 2; count++) {
      await a.secrets.revokeSecrets('magic_link');
      jest.advanceTimersByTime(5000);
      await until(() => expect(b.secrets.get('magic_link')).toEqual(a.secrets.get('magic_link')));
    }
  });

  test('promotes the pending key on a manual rotation', async () => {
    const { jwks } = await startApp({ secrets: false });
    await settleAt(START + 5 * DAY, jwks);
    const [, pending] = published(jwks);
    await jwks.rotateKeys();
    expect(jwks.kid).toBe(pending);
  });

  test('verifies every token that is signed while rotations run back to back', async () => {
    const { jwks } = await startApp({ secrets: false });
    const tokens = [];
    let done = false;
    const rotations = Promise.all(Array.from({ length: 30 }, () => jwks.rotateKeys()));
    void rotations.finally(() => (done = true));
    while (!done) tokens.push(await endlessToken(jwks), await jwks.sign({}));
    await rotations;
    expect(jwks.listKeys()).toHaveLength(31);
    expect(new Set(tokens.map(kidOf)).size).toBeGreaterThan(5);
    for (const token of tokens) await jwks.verify(token);
  });

  test('keeps a bounded history, and a dropped key stays refused', async () => {
    const { jwks } = await startApp({ secrets: false });
    const token = await endlessToken(jwks);
    for (let count = 0; count < 120; count++) await jwks.revokeKey();
    expect(jwks.listKeys()).toHaveLength(101);
    expect(await outcome(jwks.verify(token))).toBe('INVALID_TOKEN');
    expect(await outcome(jwks.verify(await jwks.sign({})))).toBe('valid');
  });
});

describe('a start after 40 days', () => {
  test('finds the old key expired if the app had stopped in order', async () => {
    const store = faultyStore();
    const first = await startApp({ store });
    const token = await endlessToken(first.jwks);
    await first.close();
    setTime(START + 40 * DAY);
    expect(await outcome((await startApp({ store })).jwks.verify(token))).toBe('INVALID_TOKEN');
  });

  test('keeps the old key if the app may have signed with it until it crashed', async () => {
    const store = faultyStore();
    const link = linkTo(store);
    const first = await startApp({ store: link });
    link.cut = true;
    setTime(START + 40 * DAY);
    const token = await first.jwks.sign({});
    await first.close();
    expect(await outcome((await startApp({ store })).jwks.verify(token))).toBe('valid');
  });
});

describe('revoking', () => {
  test('refuses a cached token at once, and replaces the active key', async () => {
    const { jwks } = await startApp();
    const token = await jwks.sign({});
    await jwks.verify(token);
    await jwks.revokeKey();
    expect(await outcome(jwks.verify(token))).toBe('TOKEN_REVOKED');
    expect(await outcome(jwtVerify(token, jwks.getKey))).toBe('ERR_JWKS_NO_MATCHING_KEY');
    expect(published(jwks)).toEqual([jwks.kid]);
    expect(await outcome(jwks.verify(await jwks.sign({})))).toBe('valid');
  });

  test('revokes one old key and leaves the others', async () => {
    const { jwks } = await startApp();
    const old = jwks.kid;
    await jwks.rotateKeys();
    const current = jwks.kid;
    await jwks.revokeKey(old);
    expect([statusOf(jwks, old), jwks.kid]).toEqual(['revoked', current]);
  });

  test.each(['unknown', ''])('only warns of the kid %j', async (kid) => {
    const { jwks } = await startApp();
    await jwks.revokeKey(kid);
    expect(jwks.listKeys()).toMatchObject([{ status: 'active' }]);
    expect(logs.warn).toEqual([expect.stringContaining(`no key with the kid "${kid}"`)]);
  });

  test('does not log a secret that it is given for a kid', async () => {
    const { jwks } = await startApp();
    await jwks.revokeKey('my-old-jwt-secret');
    expect(logs.warn).toEqual([expect.stringContaining('the kid "my-o...".')]);
  });

  test('revokeAllKeys takes the pending key too', async () => {
    const { jwks } = await startApp({ secrets: false });
    await jwks.rotateKeys();
    await settleAt(START + 5 * DAY, jwks);
    await jwks.revokeAllKeys();
    expect(jwks.listKeys().map((key) => key.status)).toEqual([
      'revoked',
      'revoked',
      'revoked',
      'active',
    ]);
  });
});

describe('replicas without a master key', () => {
  async function twoReplicas() {
    const store = faultyStore();
    const link = linkTo(store);
    const a = await startApp({ store: link, secrets: false });
    const b = await startApp({ store, secrets: false });
    return { store, link, a: a.jwks, b: b.jwks };
  }

  test("each keeps its own key, and accepts the other's without waiting for a poll", async () => {
    const { a, b } = await twoReplicas();
    const own = a.kid;
    expect(await outcome(a.verify(await b.sign({})))).toBe('valid');
    expect(await outcome(b.verify(await a.sign({})))).toBe('valid');
    expect([a.kid, published(a)[0]]).toEqual([own, own]);
    expect(b.kid).not.toBe(own);
  });

  test.each(['rotateKeys', 'revokeAllKeys'])(
    '%s on one has the other replace its key',
    async (method) => {
      const { a, b } = await twoReplicas();
      const old = a.kid;
      await b[method]();
      jest.advanceTimersByTime(5000);
      await until(() => expect(a.kid).not.toBe(old));
      expect(await outcome(b.verify(await a.sign({})))).toBe('valid');
    },
  );

  test('a key that signed past its expiry while cut off is kept for its tokens', async () => {
    const { a, b, link } = await twoReplicas();
    const old = a.kid;
    link.cut = true;
    await settleAt(START + 40 * DAY, b);
    expect(statusOf(b, old)).toBe('expired');
    const token = await endlessToken(a);
    link.cut = false;
    await a.revokeKey('none');
    await settleAt(START + 60 * DAY, b);
    expect(await outcome(b.verify(token))).toBe('valid');
    setTime(START + 62 * DAY);
    expect(await outcome(b.verify(token))).toBe('INVALID_TOKEN');
  });

  test('after an outage, the key of a replica that died in it is kept for its tokens', async () => {
    const store = faultyStore();
    const [a, b] = [
      await startApp({ store, secrets: false }),
      await startApp({ store, secrets: false }),
    ];
    store.fault = 'down';
    travelTo(START + 10 * DAY);
    await until(() =>
      expect(logs.error.filter((line) => line.includes('lost the key store'))).toHaveLength(2),
    );
    const token = await a.jwks.sign({}, { expiresIn: '21d' });
    await a.close();
    store.fault = undefined;
    await b.jwks.revokeKey('none');
    setTime(START + 31 * DAY - 1000);
    expect(await outcome(b.jwks.verify(token))).toBe('valid');
  });

  test('made-up kids share reads', async () => {
    const { b, store } = await twoReplicas();
    store.reads.length = 0;
    const results = await Promise.all(
      Array.from({ length: 2000 }, (_, kid) => outcome(b.verify(madeUpToken(`${kid}`)))),
    );
    expect(new Set(results)).toEqual(new Set(['INVALID_TOKEN']));
    expect(store.reads).toHaveLength(1);
  });
});

describe('a failing store', () => {
  test.each(['down', 'read-only'] as const)(
    'changes nothing for requests when it is %s',
    async (fault) => {
      const store = faultyStore();
      const { jwks } = await startApp({ store, secrets: false });
      const old = jwks.kid;
      store.fault = fault;
      await expect(jwks.rotateKeys()).rejects.toThrow('The store is down.');
      travelTo(START + 40 * DAY);
      await until(() => expect(logs.error.join()).toContain('Rotation failed'));
      const token = await jwks.sign({}, { expiresIn: '21d' });
      expect([kidOf(token), await outcome(jwks.verify(token))]).toEqual([old, 'valid']);

      store.fault = undefined;
      jest.advanceTimersByTime(5000);
      await until(() => expect(jwks.kid).not.toBe(old));
      setTime(START + 61 * DAY - 1000);
      expect(await outcome(jwks.verify(token))).toBe('valid');
    },
  );

  test('answers 503 for an unknown key, and ends a call that hangs', async () => {
    const store = faultyStore();
    const { get, jwks } = await startApp({ store, secrets: false, refreshInterval: '1h' });
    store.fault = 'hanging';
    store.reads.length = 0;
    const reply = get('/me', madeUpToken('new')).then((response) => response);
    await until(() => expect(store.reads).toHaveLength(1));
    expect((await get('/me', await jwks.sign({}))).status).toBe(200);
    jest.advanceTimersByTime(5000);
    expect((await reply).body).toMatchObject({ statusCode: 503, code: 'SECRET_FETCH_FAILURE' });
  });

  test('signs only with a stored key when a write lands and its reply is lost', async () => {
    const store = faultyStore();
    const { jwks } = await startApp({ store, secrets: false });
    const old = jwks.kid;
    store.fault = 'lost reply';
    await expect(jwks.rotateKeys()).rejects.toThrow('The reply was lost.');
    store.fault = undefined;
    jest.advanceTimersByTime(5000);
    await until(() => expect(jwks.kid).not.toBe(old));
    const other = await startApp({ store, secrets: false });
    expect(await outcome(other.jwks.verify(await jwks.sign({})))).toBe('valid');
  });
});
