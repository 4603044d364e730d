import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { onCleanUp, startApp, statusOf, tempFolder, until } from '../support/app.js';
import { BIN, jwksCommand, startWithCommand } from '../support/cli.js';
import { shell } from '../support/shell.js';
import { newMasterKey } from '../support/stores.js';

const masterKey = newMasterKey();

/** Runs the command in a real terminal, on a tmux server of its own. */
async function inTerminal(args, env = '') {
  const folder = tempFolder();
  const tmux = (line) =>
    shell(`tmux -S ${join(folder, 'socket')} ${line}`, folder, { NO_COLOR: '' });
  await tmux(
    `new-session -d -x 160 -y 80 '${env} ${process.execPath} ${BIN} ${args}; echo "exit $?"; cat'`,
  );
  onCleanUp(() => tmux('kill-server'));
  const screen = (flags = '') => tmux(`capture-pane -p ${flags}`);
  const shows = (text) => until(async () => expect(await screen()).toContain(text));
  return {
    screen,
    shows,
    answer: (question, keys) => shows(question).then(() => tmux(`send-keys ${keys}`)),
  };
}

test('the wizard asks three questions and prints what was chosen', async () => {
  const { answer, shows, screen } = await inTerminal('init');
  await answer('Where should the keys live?', 'Down Enter');
  await answer('Which algorithm?', 'Down Down Enter');
  await answer('Which alerts?', 'Space Enter');
  await shows('exit 0');
  expect(await screen()).toMatch(
    /@nestjs\/config pg\n.*JWKS_STORE=postgres:.*JWKS_ALGORITHM=ES256\nJWKS_MASTER_KEY=\S{44}\n.*slack\(/s,
  );
});

test.each([
  ['Enter', 'exit 1', 'active'],
  ['C-c', 'exit 1', 'active'],
  ['y', 'exit 0', 'revoked'],
])('revoke asks first: %s gives %s', async (keys, exit, status) => {
  const keysDirectory = tempFolder();
  const { jwks } = await startApp({ keysDirectory });
  const { kid } = jwks;
  const { answer, shows } = await inTerminal(`revoke ${kid} --keys-directory ${keysDirectory}`);
  await answer('Revoke the key', keys);
  await shows(exit);
  await jwks.purgeKeyFiles();
  expect(statusOf(jwks, kid)).toBe(status);
});

test('inspect takes a pasted token of any length, and does not show it', async () => {
  const keysDirectory = tempFolder();
  const token = await (await startApp({ keysDirectory })).jwks.sign({ pad: 'a'.repeat(3200) });
  const { answer, shows, screen } = await inTerminal(`inspect --keys-directory ${keysDirectory}`);
  await answer('Paste the token', `${token} Enter`);
  await shows('exit 0');
  expect(await screen()).toMatch(/not shown.\nPasses/);
});

test.each([
  ['', true],
  ['NO_COLOR=1', false],
])('with %j, colour is %p', async (env, hasColor) => {
  const keysDirectory = tempFolder();
  await startApp({ keysDirectory });
  const { shows, screen } = await inTerminal(`status --keys-directory ${keysDirectory}`, env);
  await shows('exit 0');
  expect((await screen('-e')).includes('\u001b[')).toBe(hasColor);
});

test('inspect waits for input that comes late', async () => {
  const { jwks, env } = await startWithCommand({ masterKey });
  const token = await jwks.sign({});
  // Once a program has touched a pipe, it no longer blocks. Reading it at once then fails.
  const touch = `data:text/javascript,process.stdin.on("newListener", (name) => /^(readable|data)$/.test(name) && process.send(1))`;
  const args = ['--import', touch, BIN, 'inspect'];
  const child = spawn(process.execPath, args, {
    env,
    cwd: tempFolder(),
    stdio: ['pipe', 'pipe', 'pipe', 'ipc'],
  });
  onCleanUp(() => child.kill());
  const output = text(child.stdout);
  await Promise.race([once(child, 'message'), once(child, 'exit')]);
  child.stdin.on('error', () => {}).end(token);
  expect(await output).toMatch(/^Passes/);
});

test('tables fit 80 columns, and counts are in good English', async () => {
  const { jwks, env } = await startWithCommand({ masterKey });
  await jwks.revokeKey();
  await jwks.rotateKeys();
  const run = async (...args) => (await jwksCommand(args, { ...env, COLUMNS: '80' })).stdout;
  const outputs = await Promise.all([run('status'), run('history'), run('doctor'), run('purge')]);
  expect(outputs.flatMap((output) => output.match(/^.{81,}/gm) ?? [])).toEqual([]);
  expect(outputs[0]).toMatch(new RegExp(`^  ${jwks.kid.slice(0, 8)}  active .*#.* since `, 'm'));
  expect(outputs[1]).toContain('rotateKeys()');
  expect(outputs[3]).toContain('1 dead key.');
});
