import { exec } from 'node:child_process';
import { promisify } from 'node:util';

/** Runs a command line as a user would, outside Jest and outside our own npm script. */
export async function shell(command, cwd = '.', env = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle|config_local)|JEST_|NODE_ENV)/.test(name),
  );
  try {
    const options = { cwd, env: { ...Object.fromEntries(inherited), ...env }, shell: 'bash' };
    const { stdout, stderr } = await promisify(exec)(command, options);
    return stdout + stderr;
  } catch (error) {
    throw new Error(`${command} failed:\n${error.stdout}${error.stderr}`, { cause: error });
  }
}
