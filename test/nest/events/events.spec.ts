import { jest } from '@jest/globals';
import { Controller, Get, Inject } from '@nestjs/common';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { KeyEvents } from 'nestjs-jwks-rotation';
import { JwksMetricsModule } from 'nestjs-jwks-rotation/prometheus';
import { JwksHealthIndicator } from 'nestjs-jwks-rotation/terminus';
import { Registry } from 'prom-client';
import { filter, tap } from 'rxjs';
import { logs, outcome, startApp, until } from '../../support/app.js';
import { DAY, setTime, START, travelTo, useFakeClock } from '../../support/clock.js';
import { faultyStore, newMasterKey } from '../../support/stores.js';
import { madeUpToken } from '../../support/tokens.js';

const masterKey = newMasterKey();
beforeEach(() => useFakeClock());

async function listening(options) {
  const events = [];
  const useFactory = ({ events$ }) => events$.subscribe((event) => events.push(event));
  const app = await startApp(options, {
    providers: [{ provide: 'listener', inject: [KeyEvents], useFactory }],
  });
  return { ...app, events, types: () => events.splice(0).map(({ type }) => type) };
}

describe('KeyEvents', () => {
  test("tells of a key's whole life, on every replica", async () => {
    const options = { store: faultyStore(), masterKey, secrets: false };
    const a = await listening(options);
    expect(a.types()).toEqual(['published', 'activated', 'published']);
    const b = await listening(options);
    const { kid } = a.jwks;
    await a.jwks.rotateKeys();
    expect(a.events[0]).toEqual({
      type: 'deprecated',
      ring: 'jwks',
      kid,
      alg: 'EdDSA',
      at: START,
      host: expect.any(String),
      reason: 'rotateKeys()',
    });
    await a.jwks.revokeKey();
    travelTo(START + 28 * DAY);
    await Promise.all([a.jwks.purgeKeyFiles(), b.jwks.purgeKeyFiles()]);
    const expected = [
      'activated',
      'activated',
      'activated',
      'deprecated',
      'deprecated',
      'expired',
      'published',
      'published',
      'published',
      'revoked',
    ];
    expect([a.types().sort(), b.types().sort()]).toEqual([expected, expected]);
  });

  test('tells once of a lost store and of its return, and of each failed rotation', async () => {
    const store = faultyStore();
    const { types, jwks } = await listening({ store });
    types();
    store.fault = 'down';
    await jest.advanceTimersByTimeAsync(15_000);
    await expect(jwks.rotateKeys()).rejects.toThrow();
    store.fault = undefined;
    await jest.advanceTimersByTimeAsync(5000);
    expect(types()).toEqual(['store_lost', 'rotation_failed', 'store_back']);
  });

  test('a subscriber that throws harms nothing, behind operators or not', async () => {
    const { app, jwks, types } = await listening({ secrets: false });
    const { events$ } = app.get(KeyEvents);
    const fail = () => {
      throw new Error('oops');
    };
    const activations = events$.pipe(filter(({ type }) => type === 'activated'));
    activations.subscribe(fail);
    activations.subscribe({ next: async () => fail() });
    activations.pipe(tap(fail)).subscribe();
    await jwks.rotateKeys();
    await jwks.rotateKeys();
    // An error that rxjs got hold of would be thrown from one of these timers.
    await jest.advanceTimersByTimeAsync(10);
    expect(logs.error).toEqual(Array(5).fill('A subscriber to KeyEvents failed: oops'));
    expect(types().filter((type) => type === 'activated')).toHaveLength(3);
  });
});

test("metrics count rotations, errors and verifications in the app's registry", async () => {
  const [store, registry] = [faultyStore(), new Registry()];
  const { jwks, close } = await startApp(
    { store, secrets: false },
    { imports: [JwksMetricsModule.forRoot({ registry })] },
  );
  const revoked = await jwks.sign({});
  await jwks.revokeKey();
  const [old, expired] = [await jwks.sign({}), await jwks.sign({}, { expiresIn: -1 })];
  await jwks.rotateKeys();
  for (const token of [revoked, old, old, expired, await jwks.sign({}), 'junk']) {
    await outcome(jwks.verify(token));
  }
  store.fault = 'down';
  await outcome(jwks.rotateKeys());
  await outcome(jwks.verify(madeUpToken('from-the-token')));
  setTime(START + DAY);

  const lines = (await registry.metrics()).split('\n').filter((line) => line.startsWith('jwks_'));
  expect(lines).toEqual([
    'jwks_rotations_total{ring="jwks",result="succeeded"} 2',
    'jwks_rotations_total{ring="jwks",result="failed"} 1',
    'jwks_key_age_seconds{ring="jwks"} 86400',
    'jwks_next_rotation_seconds{ring="jwks"} 518400',
    'jwks_store_up 0',
    'jwks_store_errors_total{ring="jwks"} 2',
    'jwks_verifications_total{result="TOKEN_REVOKED",key_state="revoked"} 1',
    'jwks_verifications_total{result="valid",key_state="deprecated"} 2',
    'jwks_verifications_total{result="TOKEN_EXPIRED",key_state="deprecated"} 1',
    'jwks_verifications_total{result="valid",key_state="active"} 1',
    'jwks_verifications_total{result="INVALID_TOKEN",key_state="unknown"} 1',
    'jwks_verifications_total{result="SECRET_FETCH_FAILURE",key_state="unknown"} 1',
  ]);
  await close();
  expect(registry.getMetricsAsArray()).toEqual([]);
});

test('the health check reports an outage and stays up, and goes down with no key to sign with', async () => {
  @Controller('health')
  class Health {
    constructor(
      @Inject(HealthCheckService) private health,
      @Inject(JwksHealthIndicator) private jwks,
    ) {}

    @Get()
    check() {
      return this.health.check([() => this.jwks.isHealthy()]);
    }
  }
  const store = faultyStore();
  const { http } = await startApp(
    { store, secrets: false },
    { imports: [TerminusModule], controllers: [Health], providers: [JwksHealthIndicator] },
  );
  const other = await startApp({ store, secrets: false });
  await other.jwks.revokeAllKeys();
  store.fault = 'down';
  travelTo(START + 8 * DAY);
  await until(async () =>
    expect((await http.get('/health').expect(200)).body.info.jwks).toEqual({
      status: 'up',
      store: 'down',
      overdue: ['jwks'],
      withoutKeys: [],
    }),
  );
  store.fault = 'read-only';
  jest.advanceTimersByTime(5000);
  await until(async () =>
    expect((await http.get('/health').expect(503)).body.error.jwks.withoutKeys).toEqual(['jwks']),
  );
});
