import { jest } from '@jest/globals';
import { Controller, Get, Inject } from '@nestjs/common';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { JwksHealthIndicator } from 'nestjs-jwks-rotation/terminus';
import { startApp, until } from '../../support/app.js';
import { DAY, START, travelTo, useFakeClock } from '../../support/clock.js';
import { faultyStore } from '../../support/stores.js';

beforeEach(() => useFakeClock());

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
