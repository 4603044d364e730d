import { onCleanUp } from './app.js';
import { forkReplica } from './rpc.js';

/** Starts an app in a process of its own, for the length of one test. */
export async function startProcess(options, forkOptions = {}) {
  const replica = forkReplica(options, forkOptions);
  onCleanUp(replica.kill);
  return { ...replica, url: await replica.started };
}
