import { JwksMetricsModule } from 'nestjs-jwks-rotation/prometheus';
import { Registry } from 'prom-client';
import { outcome, startApp } from '../../support/app.js';
import { DAY, setTime, START, useFakeClock } from '../../support/clock.js';
import { faultyStore } from '../../support/stores.js';
import { madeUpToken } from '../../support/tokens.js';

beforeEach(() => useFakeClock());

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
