import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { startApp, tempFolder } from './app.js';

export const BIN = resolve('dist/esm/cli/main.js');

/** Runs the built `jwks` command with only the given environment. */
export async function jwksCommand(args, env = {}, { cwd = tempFolder(), input = '' } = {}) {
  const child = spawn(process.execPath, [BIN, ...args], { cwd, env });
  let [stdout, stderr] = ['', ''];
  child.stdout.on('data', (text) => (stdout += text));
  child.stderr.on('data', (text) => (stderr += text));
  child.stdin.on('error', () => {}).end(input);
  const [code] = await once(child, 'close');
  return { code, stdout, stderr };
}

/** A running app, and the command pointed at its folder. */
export async function startWithCommand(options) {
  const keysDirectory = tempFolder();
  const app = await startApp({ keysDirectory, ...options });
  const env = {
    JWKS_KEYS_DIRECTORY: keysDirectory,
    ...(options.masterKey && { JWKS_MASTER_KEY: options.masterKey }),
  };
  const run = (...args) => jwksCommand(args, env);
  const json = async (...args) => JSON.parse((await run(...args, '--json')).stdout);
  return { ...app, keysDirectory, env, run, json };
}
