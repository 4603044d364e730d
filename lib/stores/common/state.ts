// What the states of our stores have in common.
import { performance } from 'node:perf_hooks';
import type { LogPage } from '../../core/replica/state-store.js';

/** So many rows or entries take a few milliseconds to parse. */
export const PAGE = 1000;

export const TOO_LATE = 'the write came too late, and was not made.';

/** Gives a function that says how many milliseconds a write has left, and throws if it has none. */
export function countdown(timeLimit = 60_000): () => number {
  const end = performance.now() + timeLimit;
  return () => {
    const left = end - performance.now();
    if (left > 0) return left;
    throw new Error(TOO_LATE);
  };
}

/** An entry of a log that is kept in order. */
export interface Numbered {
  readonly position: number;
  readonly entry: string;
}

/**
 * Reads a page of such a log. `from` gives up to `PAGE` entries, starting at a position. The cursor
 * is the last entry seen, so a log that has been emptied or restored is known by that entry's absence.
 */
export async function readNumbered(
  cursor: unknown,
  from: (position: number) => Promise<Numbered[]>,
): Promise<LogPage> {
  const last = cursor as Numbered | undefined;
  const tail = last ? await from(last.position) : [];
  const isWhole = !last || tail[0]?.entry !== last.entry || tail[0].position !== last.position;
  const rows = isWhole ? await from(0) : tail;
  return {
    entries: rows.slice(isWhole ? 0 : 1).map(({ entry }) => entry),
    cursor: rows.at(-1),
    isWhole,
    hasMore: rows.length >= PAGE,
  };
}
