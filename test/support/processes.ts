import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onCleanUp } from './app.js';

const script = fileURLToPath(new URL('replica.js', import.meta.url));

/** Starts the built package in a process of its own. `call('jwks.sign', {})` calls a service there. */
export async function startProcess(options, forkOptions = {}) {
  const child = fork(script, [JSON.stringify(options)], { execArgv: [], ...forkOptions });
  const exited = once(child, 'exit');
  const kill = async () => {
    child.kill('SIGKILL');
    await exited;
  };
  onCleanUp(kill);
  const waiting = new Map();
  child.on('message', ({ id, result, error }: any) => {
    const { resolve, reject } = waiting.get(id);
    if (error) reject(Object.assign(new Error(error.message), error));
    else resolve(result);
  });
  const reply = (id): Promise<any> =>
    new Promise((resolve, reject) => waiting.set(id, { resolve, reject }));
  const url = await reply(0);
  const call = (path, ...args) => {
    const id = waiting.size;
    child.send({ id, path, args });
    return reply(id);
  };
  return { url, call, kill, child, exited };
}
