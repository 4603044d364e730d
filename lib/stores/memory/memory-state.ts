import type { Row, StateStore } from '../../core/replica/state-store.js';
import { countdown, type Numbered, PAGE, readNumbered } from '../common/state.js';

/** Runs at once. A failure rejects, and is not thrown. */
const atOnce = <T>(work: () => T): Promise<T> => new Promise((resolve) => resolve(work()));

export function memoryState(): StateStore {
  const rows = new Map<string, Row>();
  const watchers = new Set<() => void>();
  let log: (Numbered & { expiresAt: number })[] = [];
  return {
    get: (key) => Promise.resolve(rows.get(key)?.value),
    swap: (key, expected, next, timeLimit) =>
      atOnce(() => {
        countdown(timeLimit)();
        if (rows.get(key)?.value !== expected) return false;
        if (next) rows.set(key, { value: next.value, expiresAt: next.expiresAt });
        else rows.delete(key);
        return true;
      }),
    append: (entry, expiresAt, timeLimit) =>
      atOnce(() => {
        countdown(timeLimit)();
        log.push({ position: (log.at(-1)?.position ?? 0) + 1, entry, expiresAt });
        for (const watcher of watchers) watcher();
      }),
    readLog: (cursor) =>
      readNumbered(cursor, (from) => {
        const start = from && log.findLastIndex(({ position }) => position < from) + 1;
        return Promise.resolve(log.slice(start, start + PAGE));
      }),
    watch(onChange) {
      watchers.add(onChange);
      return () => watchers.delete(onChange);
    },
    sweep(now) {
      for (const [key, { expiresAt }] of rows) {
        if (expiresAt !== null && expiresAt <= now) rows.delete(key);
      }
      log = log.filter(({ expiresAt }, index) => expiresAt > now || index === log.length - 1);
      return Promise.resolve();
    },
    listRows: () =>
      Promise.resolve({
        rows: Array.from(rows, ([key, row]) => ({ key, ...row })),
        cursor: undefined,
      }),
  };
}
