import { resolve } from 'node:path';
import { startApp, tempFolder } from '../support/app.js';
import { jwksCommand } from '../support/cli.js';
import { compileExamples } from '../support/examples.js';
import { shell } from '../support/shell.js';

test('init with flags prints code and settings that run', async () => {
  const { stdout } = await jwksCommand([
    'init',
    '--algorithm',
    'es256',
    '--alerts',
    'slack,sentry,webhook',
    '--json',
  ]);
  const { code, env } = JSON.parse(stdout);
  const [out, cwd, nowhere] = [resolve('.cache/init'), tempFolder(), (await startApp()).url];
  await compileExamples([{ file: 'app', code }], out);
  const filled = { ...env, SLACK_WEBHOOK_URL: nowhere, WEBHOOK_URL: nowhere, WEBHOOK_SECRET: 's' };
  await shell(`node ${resolve('test/support/run-example.js')} ${out}/app.js`, cwd, filled);
  expect((await jwksCommand(['status'], env, { cwd })).stdout).toMatch(/^jwks {2}ES256/);
});
