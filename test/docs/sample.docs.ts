import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onCleanUp, tempFolder, until } from '../support/app.js';
import { shell } from '../support/shell.js';

test('npm start serves the sample, and the commands that it prints work', async () => {
  const env = { ...process.env, PORT: '0', JWKS_KEYS_DIRECTORY: tempFolder() };
  const sample = spawn('npm', ['start'], { env, detached: true });
  onCleanUp(async () => {
    process.kill(-sample.pid);
    await once(sample, 'close');
  });
  let printed = '';
  sample.stdout.on('data', (text) => (printed += text));
  await until(() => expect(printed).toContain('Try:'), 50_000);

  const commands = printed
    .split('Try:')[1]
    .split('\n')
    .filter((line) => line.trim());
  const output = await shell(commands.join('; echo\n'), '.', { no_proxy: '127.0.0.1' });
  const replies = output
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
  expect(replies).toMatchObject([
    { sub: 'admin' },
    [{ status: 'deprecated' }, { status: 'active' }],
    { sub: 'admin' },
    { keys: [{ alg: 'EdDSA' }, { alg: 'EdDSA' }] },
    [{ label: 'phone' }, { label: expect.stringMatching(/^curl/) }],
    { statusCode: 401, code: 'TOKEN_REVOKED' },
    { statusCode: 401, code: 'TOKEN_REVOKED' },
    { logsIn: 'demo' },
    { accessToken: expect.any(String) },
    { statusCode: 401, message: 'The token has been used.' },
  ]);
});
