import {
  type Numbered,
  readNumbered,
  type Row,
  type StateStore,
} from '../../core/replica/state-store.js';

export function memoryState(): StateStore {
  const rows = new Map<string, Row>();
  const watchers = new Set<() => void>();
  let log: (Numbered & { expiresAt: number })[] = [];
  let appended = 0;
  return {
    get: (key) => Promise.resolve(rows.get(key)?.value),
    swap(key, expected, next) {
      if (rows.get(key)?.value !== expected) return Promise.resolve(false);
      if (next) rows.set(key, next);
      else rows.delete(key);
      return Promise.resolve(true);
    },
    append(entry, expiresAt) {
      log.push({ position: ++appended, entry, expiresAt });
      for (const watcher of watchers) watcher();
      return Promise.resolve();
    },
    readLog: (cursor) =>
      readNumbered(cursor, (from) =>
        Promise.resolve(log.slice(log.findLastIndex(({ position }) => position < from) + 1)),
      ),
    watch(onChange) {
      watchers.add(onChange);
      return () => watchers.delete(onChange);
    },
    sweep(now) {
      for (const [key, { expiresAt }] of rows) {
        if (expiresAt !== null && expiresAt <= now) rows.delete(key);
      }
      log = log.filter(({ expiresAt }) => expiresAt > now);
      return Promise.resolve();
    },
  };
}
