import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import jwt from 'jsonwebtoken';
import { memoryStore, SecretKeyId } from 'nestjs-jwks-rotation';
import { logs, onCleanUp, outcome, startApp, until } from '../../support/app.js';
import {
  DAY,
  HOUR,
  setTime,
  skipPauses,
  START,
  travelTo,
  useFakeClock,
} from '../../support/clock.js';
import { faultyStore } from '../../support/stores.js';

const keyId = SecretKeyId.AccessToken;
const FEBRUARY = Date.UTC(2031, 1, 1);
const STRONG = 'a-secret-that-is-longer-than-thirty-two-bytes';
const check = ({ tokens }, token, id: string = keyId) =>
  outcome(tokens.verifyToken({ keyId: id, token }));

beforeEach(() => void skipPauses());

beforeEach(() => useFakeClock());

test("has its own secret for each of the four ids and the user's", async () => {
  const app = await startApp({ secrets: { keys: { webhook: {} } } });
  const ids = [...Object.values(SecretKeyId), 'webhook'];
  for (const id of ids) {
    expect(app.secrets.get(id)).toEqual({
      current: expect.stringMatching(/^[\da-f]{128}$/),
      previous: undefined,
    });
    const token = await app.tokens.signToken({ keyId: id, payload: { sub: id } });
    expect(jwt.verify(token, app.secrets.getCurrent(id)).sub).toBe(id);
    expect(await check(app, token, id)).toBe('valid');
    if (id !== keyId) expect(await check(app, token)).toBe('INVALID_TOKEN');
  }
  expect(() => app.secrets.get('webhok')).toThrow('Did you mean "webhook"?');
  expect(() => app.secrets.get('jwks')).toThrow('there is no ring named "jwks"');
});

test.each<[any, string]>([
  [undefined, 'keyId: it is missing. Use one of: access_token, '],
  [null, 'keyId: it is missing. Use one of: access_token, '],
])('names the fix for the keyId %s', async (id, message) => {
  const { tokens, secrets } = await startApp();
  await expect(tokens.signToken({ keyId: id, payload: {} })).rejects.toThrow(message);
  await expect(tokens.verifyToken({ keyId: id, token: '' })).rejects.toThrow(message);
  expect(() => secrets.get(id)).toThrow(message);
});

test('says so when secrets are off', async () => {
  const { secrets } = await startApp({ secrets: false });
  expect(() => secrets.get(keyId)).toThrow('The option "secrets" is false');
});

test.each(['HS256', 'HS384', 'HS512'] as const)(
  'takes %s tokens that the app signed with no kid',
  async (algorithm) => {
    const app = await startApp({ secrets: { algorithm } });
    const first = app.secrets.getCurrent(keyId);
    const token = jwt.sign({}, first, { algorithm });
    expect(await check(app, token)).toBe('valid');
    expect(
      await check(
        app,
        jwt.sign({}, first, { algorithm: algorithm === 'HS256' ? 'HS512' : 'HS256' }),
      ),
    ).toBe('INVALID_TOKEN');
    await app.secrets.rotateSecrets(keyId);
    const second = app.secrets.getCurrent(keyId);
    await app.secrets.rotateSecrets(keyId);
    expect(app.secrets.get(keyId).previous).toBe(second);
    expect(await check(app, token)).toBe('valid');
    await app.secrets.revokeSecrets(keyId);
    expect(await check(app, token)).toBe('INVALID_TOKEN');
    expect(app.secrets.get(keyId).previous).toBeUndefined();
  },
);

test('reloads for a token with no kid from a secret that it has not seen', async () => {
  const store = faultyStore();
  const [a, b] = [await startApp({ store }), await startApp({ store })];
  await a.secrets.revokeSecrets();
  expect(await check(b, jwt.sign({}, a.secrets.getCurrent(keyId)))).toBe('valid');
});

test.each([
  [{}, FEBRUARY, 28 * DAY],
  [{ keep: 2 }, FEBRUARY, 56 * DAY],
  [{ gracePeriod: '2h' }, FEBRUARY, 2 * HOUR],
  [{ timeZone: 'Asia/Tokyo' }, FEBRUARY - 9 * HOUR, 28 * DAY],
  [{ keys: { [keyId]: { cron: '0 3,5 * * *' } } }, START + 3 * HOUR, 2 * HOUR],
])(
  'with %j, rotates on the cron and keeps the old secret for the retention',
  async (secrets, dueAt, retention) => {
    const app = await startApp({ secrets });
    const old = app.secrets.getCurrent(keyId);
    const token = jwt.sign({}, old);
    travelTo(dueAt - 1);
    await app.jwks.purgeKeyFiles();
    expect(app.secrets.getCurrent(keyId)).toBe(old);
    jest.advanceTimersByTime(1);
    await until(() => expect(app.secrets.get(keyId).previous).toBe(old));
    setTime(dueAt + retention - 1);
    expect(await check(app, token)).toBe('valid');
    setTime(dueAt + retention);
    expect(app.secrets.get(keyId).previous).toBeUndefined();
    expect(await check(app, token)).toBe('INVALID_TOKEN');
  },
);

test('rotates once, at the next start, however often the app restarts or long it is down', async () => {
  const store = memoryStore();
  const seen = [];
  for (const time of [
    START,
    FEBRUARY - HOUR,
    FEBRUARY + HOUR,
    FEBRUARY + DAY,
    FEBRUARY + 200 * DAY,
  ]) {
    setTime(time);
    const { secrets, close } = await startApp({ store });
    seen.push(secrets.get(keyId));
    await close();
  }
  expect(seen[1]).toEqual(seen[0]);
  expect(seen[2].previous).toBe(seen[1].current);
  expect(seen[3]).toEqual(seen[2]);
  expect(seen[4].previous).toBe(seen[3].current);
});

test('starts and keeps its secrets on a clock that has fallen back to 1970', async () => {
  const store = memoryStore();
  const before = (await startApp({ store })).secrets.get(keyId);
  setTime(DAY);
  expect((await startApp({ store })).secrets.get(keyId)).toEqual(before);
});

test('refuses a 30-day token on a monthly secret, naming keep', async () => {
  const props = { keyId, payload: {}, expiresIn: '30d' };
  await expect((await startApp()).tokens.signToken(props)).rejects.toThrow(
    'raise secrets.keys.access_token.keep',
  );
  const app = await startApp({ secrets: { keys: { [keyId]: { keep: 2 } } } });
  expect(await check(app, await app.tokens.signToken(props))).toBe('valid');
});

describe('existing secrets', () => {
  const given = (store, current, previous = undefined) =>
    startApp({ store, secrets: { keys: { [keyId]: { current, previous } } } });

  test('start an empty ring, and do not come back after they are revoked', async () => {
    const store = memoryStore();
    const first = await given(store, STRONG, 'older');
    const tokens = [jwt.sign({}, STRONG), jwt.sign({}, 'older', { keyid: 'v1' })];
    expect(first.secrets.get(keyId)).toEqual({ current: STRONG, previous: 'older' });
    for (const token of tokens) expect(await check(first, token)).toBe('valid');
    await first.secrets.revokeSecrets();
    const second = await given(store, STRONG, 'older');
    for (const token of tokens) expect(await check(second, token)).toBe('INVALID_TOKEN');
    expect(logs.warn).toEqual([
      'secrets.keys.access_token.previous is ignored: that key was revoked. Remove this option.',
      'secrets.keys.access_token.current is ignored: that key was revoked. Remove this option.',
    ]);
  });

  test('only verify, with a warning, when the ring has a secret already', async () => {
    const store = memoryStore();
    const current = (await startApp({ store })).secrets.getCurrent(keyId);
    expect((await given(store, STRONG)).secrets.getCurrent(keyId)).toBe(current);
    expect(logs.warn).toEqual([
      expect.stringContaining('secrets.keys.access_token.current only verifies'),
    ]);
  });

  test('that are too short verify old tokens and never sign', async () => {
    const app = await given(memoryStore(), 'hunter2');
    expect(app.secrets.get(keyId)).toEqual({
      current: expect.stringMatching(/^[\da-f]{128}$/),
      previous: 'hunter2',
    });
    expect(await check(app, jwt.sign({}, 'hunter2'))).toBe('valid');
    expect(logs.warn).toEqual([expect.stringMatching(/^(?!.*hunter2).*shorter than the 32 bytes/)]);
  });
});

describe('with @nestjs/schedule', () => {
  let ticks;
  @Injectable()
  class HostJob {
    @Cron('0 0 1 * *', { timeZone: 'UTC' })
    tick() {
      ticks++;
    }
  }
  const start = async () => {
    ticks = 0;
    setTime(FEBRUARY - 1000);
    const app = await startApp({}, { imports: [ScheduleModule.forRoot()], providers: [HostJob] });
    const job = app.app.get(SchedulerRegistry).getCronJob('rotate_secrets');
    return { ...app, job, old: app.secrets.getCurrent(keyId) };
  };

  test("our job and the host's each fire once", async () => {
    const { secrets, jwks, job, old } = await start();
    expect([job.isActive, job.nextDate().toMillis()]).toEqual([true, FEBRUARY]);
    await jest.advanceTimersByTimeAsync(20_000);
    await jwks.purgeKeyFiles();
    expect([ticks, secrets.get(keyId).previous]).toEqual([1, old]);
  });

  test('rotate_secrets is listed when a bundler has renamed the classes', async () => {
    const { name } = SchedulerRegistry;
    Object.defineProperty(SchedulerRegistry, 'name', { value: 'a' });
    onCleanUp(() => Object.defineProperty(SchedulerRegistry, 'name', { value: name }));
    expect((await start()).job.isActive).toBe(true);
  });

  test('rotate_secrets can be stopped, started and fired by hand', async () => {
    const { secrets, job, old } = await start();
    await job.stop();
    await jest.advanceTimersByTimeAsync(20_000);
    expect([job.isActive, secrets.getCurrent(keyId)]).toEqual([false, old]);
    job.start();
    await until(() => expect(secrets.get(keyId).previous).toBe(old));
    const next = secrets.getCurrent(keyId);
    await job.fireOnTick();
    expect(secrets.get(keyId).previous).toBe(next);
  });
});
