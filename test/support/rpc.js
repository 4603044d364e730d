import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const replica = fileURLToPath(new URL('replica.js', import.meta.url));

/** The built package in a process of its own. `call('jwks.sign', {})` calls a service there. */
export function forkReplica(options, { script = replica, ...forkOptions } = {}) {
  const child = fork(script, [JSON.stringify(options)], {
    execArgv: ['--expose-gc'],
    ...forkOptions,
  });
  const waiting = new Map();
  let calls = 0;
  const died = () => Object.assign(new Error('The process ended.'), { code: 'DIED' });
  const reply = (id) => new Promise((resolve, reject) => waiting.set(id, { resolve, reject }));
  child.on('message', ({ id, result, error }) => {
    const { resolve, reject } = waiting.get(id);
    waiting.delete(id);
    if (error) reject(Object.assign(new Error(error.message), error));
    else resolve(result);
  });
  const exited = once(child, 'exit');
  child.on('exit', () => waiting.forEach(({ reject }) => reject(died())));
  return {
    exited,
    started: reply(0),
    call(path, ...args) {
      if (!child.connected) return Promise.reject(died());
      child.send({ id: ++calls, path, args }, () => {});
      return reply(calls);
    },
    async kill() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}
