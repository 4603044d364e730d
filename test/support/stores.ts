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

export const newMasterKey = () => randomBytes(32).toString('base64');
