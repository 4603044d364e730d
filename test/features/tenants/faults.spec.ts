import { jest } from '@jest/globals';
import { decodeProtectedHeader } from 'jose';
import { rotateIfDue } from 'nestjs-jwks-rotation/serverless';
import { logs, outcome, startApp, statusOf, until } from '../../support/app.js';
import { DAY, HOUR, MINUTE, setTime, START, useFakeClock } from '../../support/clock.js';
import { down, issuerOf, KEY, NEW_KEY, startTenants, watchedStore } from './start.js';

const kidOf = (token) => decodeProtectedHeader(token).kid;
const ofTenants = (names) => names.filter((name) => name.startsWith('tenant'));
const idsOf = (length) => Array.from({ length }, (_, n) => `org-${n}`);
const pass = (time) => setTime(Date.now() + time);

beforeEach(() => useFakeClock());

/** One replica that has made some tenants, with a day's token of each, on a store that never pushes. */
async function fleet(ids = ['acme'], options = {}) {
  const watched = watchedStore({ push: false });
  const start = (more = {}) => startTenants({ store: watched.store, ...options, ...more });
  const first = await start();
  const made = await Promise.all(ids.map((id) => first.tenants.create(id)));
  const tokens = await Promise.all(made.map((it) => it.sign({}, { expiresIn: '20d' })));
  return { ...watched, start, first, made, tokens, acme: made[0], token: tokens[0] };
}

describe('an idle tenant', () => {
  test('costs no read at a start or after it, and no timer', async () => {
    const { start, first, calls } = await fleet(idsOf(20));
    // A tenant is idle two polls after its last use.
    await jest.advanceTimersByTimeAsync(10_000);
    const timers = jest.getTimerCount();
    await first.tenants.create('one-more');
    await jest.advanceTimersByTimeAsync(10_000);
    expect(jest.getTimerCount()).toBe(timers);
    calls.reads.length = 0;
    await start();
    await jest.advanceTimersByTimeAsync(10 * MINUTE);
    expect(ofTenants(calls.reads)).toEqual(['tenants:sealed']);
  });

  test('leaves memory, and a Tenant that was kept goes on working', async () => {
    const { first, acme, token, calls } = await fleet();
    await jest.advanceTimersByTimeAsync(17 * MINUTE);
    calls.reads.length = 0;
    expect(await first.guard(token)).toBe('valid');
    expect(ofTenants(calls.reads)).toEqual([expect.stringMatching(/^tenants:/), 'tenant.acme.1']);
    expect(await first.guard(await acme.sign({}))).toBe('valid');
  });

  test('is rotated once when it is used, to the key that was published ahead', async () => {
    const { start, first, acme, token } = await fleet();
    const published = acme.jwks.keys.map(({ kid }) => kid);
    await first.close();
    setTime(START + 19 * DAY);
    const { tenants, guard } = await start();
    const tenant = await tenants.get('acme');
    expect(kidOf(await tenant.sign({}))).toBe(published[1]);
    expect(tenant.listKeys().map(({ status }) => status)).toEqual([
      'deprecated',
      'active',
      'pending',
    ]);
    expect(await guard(token)).toBe('valid');
  });

  test('verifies and signs while its overdue rotation cannot be written', async () => {
    const { start, first, token, control } = await fleet();
    await first.close();
    setTime(START + 19 * DAY);
    const { tenants, guard } = await start();
    control.fault = (_name, kind) => kind === 'writes' && down();
    expect(await guard(token)).toBe('valid');
    expect(kidOf(await (await tenants.get('acme')).sign({}))).toBe(kidOf(token));
  });

  test('takes the policy of the latest start, on an old replica too', async () => {
    const { start, token } = await fleet();
    const old = await start({ tenants: { cache: 1 } });
    const next = await start({ algorithm: 'ES256' });
    await jest.advanceTimersByTimeAsync(5000);
    const signed = [];
    for (const { tenants } of [old, next, old]) {
      signed.push(decodeProtectedHeader(await (await tenants.get('acme')).sign({})));
      await tenants.create('pushes-it-out');
    }
    expect(signed).toEqual(Array(3).fill({ ...signed[0], alg: 'ES256' }));
    expect(await next.guard(token)).toBe('valid');
  });
});

test('more tenants than the cache holds all work at once', async () => {
  const { start, tokens } = await fleet(idsOf(12));
  const { guard } = await start({ tenants: { cache: 2 } });
  const outcomes = await Promise.all(
    [...tokens, ...tokens, ...tokens].map((token) => guard(token)),
  );
  expect(new Set(outcomes)).toEqual(new Set(['valid']));
});

test('with no push, a known key costs no read, and is refused after refreshInterval', async () => {
  const { start, acme, token, calls } = await fleet();
  const { guard } = await start();
  await guard(token);
  await acme.revokeKey();
  calls.reads.length = 0;
  pass(3000);
  expect([await guard(token), calls.reads]).toEqual(['valid', []]);
  pass(2000);
  expect(await guard(token)).toBe('TOKEN_REVOKED');
});

test('tokens that name unknown tenants share their reads, and write nothing', async () => {
  const { first, token, calls } = await fleet();
  const [header, , signature] = token.split('.');
  const naming = (id) =>
    [
      header,
      Buffer.from(JSON.stringify({ iss: issuerOf(id) })).toString('base64url'),
      signature,
    ].join('.');
  calls.reads.length = calls.writes.length = 0;
  const found = await Promise.all(idsOf(2000).map((id) => first.tenants.get(id)));
  expect(new Set(found)).toEqual(new Set([undefined]));
  expect(calls.reads.length).toBeLessThanOrEqual(32);
  expect(await first.guard(naming('nobody'))).toBe('INVALID_TOKEN');
  calls.reads.length = 0;
  expect(await first.guard(naming('../jwks'))).toBe('INVALID_TOKEN');
  expect([calls.reads, calls.writes]).toEqual([[], []]);
});

describe('while the store is down', () => {
  test('a tenant that was in use goes on, and another gets 503', async () => {
    const { start, tokens, made, control } = await fleet(['busy', 'idle', 'cold']);
    const { guard, http, tenants } = await start();
    await guard(tokens[1]);
    await made[1].revokeKey();
    await jest.advanceTimersByTimeAsync(MINUTE);
    const busy = await tenants.get('busy');
    control.fault = down;
    await jest.advanceTimersByTimeAsync(2 * MINUTE);
    const outcomes = () => Promise.all(tokens.map((token) => guard(token)));
    expect(await outcomes()).toEqual(['valid', 'SECRET_FETCH_FAILURE', 'SECRET_FETCH_FAILURE']);
    expect(await guard(await busy.sign({}))).toBe('valid');
    expect((await http.get('/t/busy/.well-known/jwks.json')).status).toBe(200);
    expect((await http.get('/t/cold/.well-known/jwks.json')).status).toBe(503);
    control.fault = undefined;
    pass(1000);
    expect(await outcomes()).toEqual(['valid', 'TOKEN_REVOKED', 'valid']);
  });

  test.each([false, true])(
    'a process that was frozen trusts no tenant (timers first: %s)',
    async (isTimerFirst) => {
      const { start, acme, token, control } = await fleet();
      const { guard } = await start();
      await guard(token);
      await acme.revokeKey();
      pass(HOUR);
      control.fault = down;
      if (isTimerFirst) await jest.advanceTimersByTimeAsync(5000);
      expect(await guard(token)).toBe('SECRET_FETCH_FAILURE');
    },
  );

  test('a tenant that was in use waits a second for a store that hangs, and only once', async () => {
    const { first, token, control, calls } = await fleet();
    let answer;
    const hung = new Promise((resolve) => (answer = resolve));
    control.fault = () => hung;
    pass(5000);
    calls.reads.length = 0;
    const waiting = first.guard(token);
    await until(() => expect(calls.reads).toContain('tenant.acme.1'));
    jest.advanceTimersByTime(1000);
    expect([await waiting, await first.guard(token)]).toEqual(['valid', 'valid']);
    answer();
  });
});

describe('a call that fails halfway', () => {
  const failing = (pattern) => (name, kind) => kind === 'writes' && pattern.test(name) && down();

  test('makes no tenant, and can be repeated', async () => {
    const { first, control } = await fleet();
    control.fault = failing(/^tenants:/);
    await expect(first.tenants.create('bolt')).rejects.toThrow();
    expect(await first.tenants.get('bolt')).toBeUndefined();
    control.fault = undefined;
    expect(await first.guard(await (await first.tenants.create('bolt')).sign({}))).toBe('valid');
  });

  test('makes no tenant when the store then loses its ring', async () => {
    const { first, control, lose, calls } = await fleet();
    control.fault = failing(/^tenants:/);
    await expect(first.tenants.create('bolt')).rejects.toThrow();
    control.fault = undefined;
    lose('tenant.bolt.1');
    calls.reads.length = 0;
    await jest.advanceTimersByTimeAsync(10_000);
    expect(calls.reads).toContain('tenant.bolt.1');
    expect(await first.tenants.list()).toEqual(['acme']);
  });

  test.each(['remove', 'create'])(
    'of remove has refused the tokens, and %s ends its data',
    async (call) => {
      const { start, first, acme, token, control, documentOf } = await fleet(['acme'], {
        with: ['encryption'],
      });
      await acme.encrypt('a');
      control.fault = failing(/data$/);
      await expect(first.tenants.remove('acme', { confirm: 'acme' })).rejects.toMatchObject({
        status: 503,
      });
      expect(logs.error.join()).toContain('is down');
      control.fault = undefined;
      const { tenants, guard } = await start();
      expect(await guard(token)).toBe('INVALID_TOKEN');
      await tenants[call]('acme', { confirm: 'acme' });
      expect((await documentOf('tenant.acme.1.data')).closed).toBe(true);
      expect(await tenants.list()).toEqual(call === 'create' ? ['acme'] : []);
    },
  );
});

describe('a store that', () => {
  test.each([
    ['revocation', ({ acme }) => acme.revokeKey(), 'TOKEN_REVOKED'],
    ['removal', ({ first }) => first.tenants.remove('acme', { confirm: 'acme' }), 'INVALID_TOKEN'],
  ])('has lost a %s gets it back from an instance that stops', async (_name, end, code) => {
    const all = await fleet();
    const state = await all.store.state();
    const [row] = (await state.listRows(undefined)).rows.filter(({ key }) =>
      /^tenants:\d/.test(key),
    );
    const restore = await all.backUp('tenant.acme.1');
    await end(all);
    await restore();
    await state.swap(row.key, await state.get(row.key), row);
    await all.first.close();
    expect(await (await all.start()).guard(all.token)).toBe(code);
  });

  test('has lost a removal gets it back, however far the ring has gone on since', async () => {
    const { first, start, token, backUp, documentOf } = await fleet();
    const { tenants } = await start();
    const [stale, restore] = [await tenants.get('acme'), await backUp('tenant.acme.1')];
    await first.tenants.remove('acme', { confirm: 'acme' });
    await restore();
    for (let count = 0; count < 3; count++) await stale.rotateKeys();
    pass(5000);
    expect(await first.guard(token)).toBe('INVALID_TOKEN');
    await until(async () => expect((await documentOf('tenant.acme.1')).closed).toBe(true));
  });

  test('has lost the list gives a tenant its keys back at create', async () => {
    const { store, start, token } = await fleet();
    const state = await store.state();
    for (const { key, value } of (await state.listRows(undefined)).rows) {
      await state.swap(key, value, undefined);
    }
    const { tenants, guard } = await start();
    expect(logs.warn).toEqual([expect.stringContaining('has held tenants, and has lost them')]);
    await tenants.create('acme');
    expect(await guard(token)).toBe('valid');
  });

  test("has lost a tenant's ring answers 503, and makes no other in its place", async () => {
    const { start, acme, token, lose, calls } = await fleet(['acme'], { with: ['encryption'] });
    await acme.encrypt('a');
    const [one, two] = [await start(), await start()];
    calls.writes.length = 0;
    lose('tenant.acme.1.data');
    await expect((await one.tenants.get('acme')).encrypt('b')).rejects.toThrow('has lost the ring');
    lose('tenant.acme.1');
    expect(await two.guard(token)).toBe('SECRET_FETCH_FAILURE');
    expect(logs.error).toEqual([expect.stringContaining('lost the ring "tenant.acme.1"')]);
    expect(calls.writes).toEqual([]);
  });

  test("has one tenant's ring in another's place harms that tenant alone", async () => {
    const { start, tokens, put, documentOf } = await fleet(['acme', 'bolt']);
    const copy = await documentOf('tenant.bolt.1');
    await put('tenant.acme.1', copy);
    const { guard, tenants } = await start();
    expect([await guard(tokens[0]), await guard(tokens[1])]).toEqual([
      'SECRET_FETCH_FAILURE',
      'valid',
    ]);
    await expect(tenants.create('acme')).rejects.toThrow();
    expect(await documentOf('tenant.acme.1')).toEqual(copy);
    expect(logs.error).toEqual(
      Array(2).fill(expect.stringMatching(/^Cannot read the ring "tenant.acme.1"/)),
    );
  });

  test('has a damaged list keeps it, and says so', async () => {
    const { store, start, token } = await fleet();
    const state = await store.state();
    const [row] = (await state.listRows(undefined)).rows.filter(({ key }) =>
      /^tenants:\d/.test(key),
    );
    await state.swap(row.key, row.value, { ...row, value: '{"ids":' });
    const { guard, tenants } = await start();
    expect(await guard(token)).toBe('SECRET_FETCH_FAILURE');
    await expect(tenants.create('acme')).rejects.toThrow('list of tenants is damaged');
    expect(await state.get(row.key)).toBe('{"ids":');
  });
});

describe('a new master key', () => {
  const both = { masterKey: [NEW_KEY, KEY] };
  const moved = (count) =>
    until(() => expect(logs.log).toContain(`All ${count} tenants are under the new master key.`));

  test('reaches every idle tenant, with new pending keys, so that the old one can go', async () => {
    const { start, first, made, tokens } = await fleet(idsOf(12), { with: ['encryption'] });
    const value = await made[3].encrypt('a');
    const pending = made[3].jwks.keys[1].kid;
    await first.tenants.remove('org-11', { confirm: 'org-11' });
    await first.close();
    await start(both);
    await moved(11);
    const { guard, tenants } = await start({ masterKey: NEW_KEY });
    expect(await Promise.all(tokens.slice(0, 11).map((token) => guard(token)))).toEqual(
      Array(11).fill('valid'),
    );
    const tenant = await tenants.get('org-3');
    expect([await tenant.decrypt(value), statusOf(tenant, pending)]).toEqual(['a', 'expired']);
    expect(await guard(await (await tenants.create('org-11')).sign({}))).toBe('valid');
    expect(logs.error).toEqual([]);
  });

  test('seals what an instance makes that still has the old one first', async () => {
    const { start, first } = await fleet(['acme'], { with: ['encryption'] });
    await first.close();
    const old = await start({ masterKey: [KEY, NEW_KEY] });
    const acme = await old.tenants.get('acme');
    await start(both);
    await moved(1);
    const [value, token] = [
      await acme.encrypt('a'),
      await (await old.tenants.create('late')).sign({}),
    ];
    const { guard, tenants } = await start({ masterKey: NEW_KEY });
    expect([await guard(token), await (await tenants.get('acme')).decrypt(value)]).toEqual([
      'valid',
      'a',
    ]);
  });

  test('that has missed a tenant is an error at each start, until it has not', async () => {
    const { start, first, tokens, control } = await fleet(['acme', 'bolt']);
    await first.close();
    const missed = expect.stringMatching(
      /^1 of 2 tenants are not under the new master key.*tenant.bolt.1/,
    );
    control.fault = (name) => name === 'tenant.bolt.1' && down();
    await start(both);
    await until(() => expect(logs.error).toEqual([missed]));
    control.fault = undefined;
    await start({ masterKey: NEW_KEY });
    await until(() => expect(logs.error).toEqual([missed, missed]));
    await start(both);
    await moved(2);
    expect(await (await start({ masterKey: NEW_KEY })).guard(tokens[1])).toBe('valid');
  });

  test('does not count a tenant whose ring is lost as moved', async () => {
    const { start, first, acme, lose } = await fleet(['acme'], { with: ['encryption'] });
    await acme.encrypt('a');
    await first.close();
    lose('tenant.acme.1.data');
    await start(both);
    await until(() => expect(logs.error).toEqual([expect.stringMatching(/^1 of 1 .* has lost/)]));
  });

  test('draws a warning in an app without TenantsModule', async () => {
    const { store } = await fleet();
    await startApp({ store, secrets: false, ...both });
    expect(logs.warn).toEqual([expect.stringContaining('The store has tenants')]);
  });
});

test("the audit names the tenant's ring", async () => {
  const events = [];
  const options = {
    audit: (event) => events.push(event),
    with: ['refresh', 'encryption'],
    secrets: {},
  };
  const { first, acme, token } = await fleet(['acme'], options);
  await first.guard(token, '/orgs/bolt');
  await acme.revokeSubject('ann');
  await acme.revokeKey();
  expect(await outcome(acme.verify(token))).toBe('TOKEN_REVOKED');
  await first.guard(token);
  await acme.decrypt(await acme.encrypt('a'));
  expect(events.map(({ action, ring }) => `${action} ${ring}`)).toEqual([
    ...['sign', 'refuse', 'revoke', 'revoke', 'refuse', 'refuse'].map(
      (action) => `${action} tenant.acme.1`,
    ),
    'decrypt tenant.acme.1.data',
  ]);
});

test('while the KMS is down, whatever needs a new ring gets 503, and works afterwards', async () => {
  let isDown = false;
  const masterKey = {
    wrap: async (key) => (isDown ? Promise.reject(new Error('No KMS.')) : key.toString('hex')),
    unwrap: async (wrapped) => Buffer.from(wrapped, 'hex'),
  };
  const { first, acme } = await fleet(['acme', 'gone'], { masterKey, with: ['encryption'] });
  const calls = [
    () => first.tenants.create('new'),
    () => acme.encrypt('a'),
    () => first.tenants.remove('gone', { confirm: 'gone' }),
  ];
  isDown = true;
  for (const call of calls) await expect(call()).rejects.toMatchObject({ status: 503 });
  expect(logs.error.join()).toContain('No KMS.');
  isDown = false;
  for (const call of calls) await call();
  expect(await first.tenants.list()).toEqual(['acme', 'new']);
});

test.each(['reads', 'writes'])('create and remove get 503 when %s of rings fail', async (fails) => {
  const { first, control } = await fleet();
  control.fault = (name, kind) => kind === fails && name.startsWith('tenant.') && down();
  await expect(first.tenants.create('new')).rejects.toMatchObject({ status: 503 });
  await expect(first.tenants.remove('acme', { confirm: 'acme' })).rejects.toMatchObject({
    status: 503,
  });
});

describe('followers beside rotateIfDue', () => {
  const WARNING = 'no tenant is created or rotated';

  test('are warned that they can have no tenants', async () => {
    const { store } = watchedStore();
    await rotateIfDue({ store, masterKey: KEY, secrets: false });
    const { tenants } = await startTenants({ store, role: 'follow' });
    await expect(tenants.create('acme')).rejects.toThrow("role: 'follow'");
    expect(logs.warn.join()).toContain(WARNING);
  });

  test('go on with a key that is overdue, and are warned once no instance rotates', async () => {
    const { store, start, first, token } = await fleet();
    await (await start({ role: 'follow' })).close();
    expect(logs.warn.join()).not.toContain(WARNING);
    await first.close();
    pass(100 * DAY);
    await rotateIfDue({ store, masterKey: KEY, secrets: false });
    const { tenants, guard } = await start({ role: 'follow' });
    const signed = await (await tenants.get('acme')).sign({});
    expect([kidOf(signed), await guard(signed)]).toEqual([kidOf(token), 'valid']);
    expect(logs.warn.join()).toContain(WARNING);
  });
});
