import { lazily } from '../../core/common/peer.js';
import type { KeyStore, RingDocument } from '../../core/replica/key-store.js';

/** A store that lasts as long as the process. Apps that are given the same one share their rings. */
export function memoryStore(): KeyStore {
  const rings = new Map<string, { text: string; version: string }>();
  const watchers = new Set<(ring: string) => void>();
  let writes = 0;
  return {
    read(ring) {
      const found = rings.get(ring);
      return Promise.resolve(
        found && { document: JSON.parse(found.text) as RingDocument, version: found.version },
      );
    },
    write(ring, document, expectedVersion) {
      if (rings.get(ring)?.version !== expectedVersion) return Promise.resolve(false);
      rings.set(ring, { text: JSON.stringify(document), version: String(++writes) });
      for (const watcher of watchers) watcher(ring);
      return Promise.resolve(true);
    },
    state: lazily(async () => (await import('./memory-state.js')).memoryState()),
    watch(onChange) {
      watchers.add(onChange);
      return () => watchers.delete(onChange);
    },
  };
}
