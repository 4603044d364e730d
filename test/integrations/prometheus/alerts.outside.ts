import { JwksMetricsModule } from 'nestjs-jwks-rotation/prometheus';
import { register } from 'prom-client';
import { startApp } from '../../support/app.js';
import { shell } from '../../support/shell.js';

test('the alert rules pass promtool, and fire in an outage and not before', async () => {
  expect(await shell('promtool check rules prometheus/alerts.yml')).toContain('4 rules found');
  expect(await shell('promtool test rules test/integrations/prometheus/alerts.test.yml')).toContain(
    'SUCCESS',
  );
});

test("the metrics pass promtool's lint", async () => {
  await startApp({}, { imports: [JwksMetricsModule.forRoot()] });
  const METRICS = await register.metrics();
  expect(METRICS).toContain('jwks_store_up 1');
  expect(await shell('echo "$METRICS" | promtool check metrics', '.', { METRICS })).toBe('');
});
