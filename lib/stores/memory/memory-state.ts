/* eslint-disable @typescript-eslint/require-await -- A failure must reject, and not throw. */
import type { Row, StateStore } from '../../core/replica/state-store.js';
import { countdown, type Numbered, PAGE, readNumbered } from '../common/state.js';

export function memoryState(): StateStore {
  const rows = new Map<string, Row>();
  const watchers = new Set<() => void>();
  let log: (Numbered & { expiresAt: number })[] = [];
  return {
    get: async (key) => rows.get(key)?.value,
    async swap(key, expected, next, timeLimit) {
      countdown(timeLimit)();
      if (rows.get(key)?.value !== expected) return false;
      if (next) rows.set(key, { value: next.value, expiresAt: next.expiresAt });
      else rows.delete(key);
      return true;
    },
    async append(entry, expiresAt, timeLimit) {
      countdown(timeLimit)();
      log.push({ position: (log.at(-1)?.position ?? 0) + 1, entry, expiresAt });
      for (const watcher of watchers) watcher();
    },
    readLog: (cursor) =>
      readNumbered(cursor, async (from) => {
        const start = from && log.findLastIndex(({ position }) => position < from) + 1;
        return log.slice(start, start + PAGE);
      }),
    watch(onChange) {
      watchers.add(onChange);
      return () => watchers.delete(onChange);
    },
    async sweep(now) {
      for (const [key, { expiresAt }] of rows) {
        if (expiresAt !== null && expiresAt <= now) rows.delete(key);
      }
      log = log.filter(({ expiresAt }, index) => expiresAt > now || index === log.length - 1);
    },
    listRows: async () => ({
      rows: Array.from(rows, ([key, row]) => ({ key, ...row })),
      cursor: undefined,
    }),
  };
}
