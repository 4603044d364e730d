import { randomBytes } from 'node:crypto';
import { memoryStore } from 'nestjs-jwks-rotation';

/** A memory store that a test can break, count and roll back. It pushes no changes. */
export function faultyStore() {
  let inner = memoryStore();
  const store = {
    fault: undefined as undefined | 'down' | 'hanging' | 'read-only' | 'lost reply',
    reads: [] as string[],
    writes: [] as string[],
    async read(ring) {
      store.reads.push(ring);
      if (store.fault === 'hanging') await new Promise(() => {});
      if (store.fault === 'down') throw new Error('The store is down.');
      return inner.read(ring);
    },
    async write(ring, document, version) {
      if (store.fault && store.fault !== 'lost reply') throw new Error('The store is down.');
      const won = await inner.write(ring, document, version);
      if (won) store.writes.push(ring);
      if (store.fault) throw new Error('The reply was lost.');
      return won;
    },
    document: async (ring = 'jwks'): Promise<any> => (await inner.read(ring))?.document,
    /** Replaces a ring behind the apps' backs. */
    async put(document, ring = 'jwks') {
      await inner.write(ring, document, (await inner.read(ring))?.version);
    },
    wipe() {
      inner = memoryStore();
    },
  };
  return store;
}

/** One replica's link to a store, which can be cut while the others keep theirs. */
export function linkTo(store) {
  const call =
    (method) =>
    async (...args) => {
      if (link.cut) throw new Error('No route to the store.');
      return store[method](...args);
    };
  const link = { cut: false, read: call('read'), write: call('write') };
  return link;
}

/**
 * A store whose state's calls go through `store.fault(name, args, call)`, if that is set. It pushes no
 * changes of the state.
 */
export async function withStateFaults(inner) {
  const state = await inner.state();
  const faulty = {};
  const store = {
    fault: undefined,
    holdsUnsealed: inner.holdsUnsealed,
    read: (...args) => inner.read(...args),
    write: (...args) => inner.write(...args),
    close: async () => inner.close?.(),
    state: async () => faulty,
  };
  for (const name of ['get', 'swap', 'append', 'readLog', 'sweep', 'listRows']) {
    faulty[name] = async (...args) => {
      const call = () => state[name](...args);
      return store.fault ? store.fault(name, args, call) : call();
    };
  }
  return store;
}

export const newMasterKey = () => randomBytes(32).toString('base64');
