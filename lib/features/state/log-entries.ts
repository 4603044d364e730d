// The log's entries, which are revocations. docs/formats.md describes them.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Revocation } from '../../core/tokens/revocation-table.js';
import type { SharedState } from './shared-state.js';

const ENTRY = /^([tfs]:[\w-]{43}) (\d+) (\d+);$/;
/** So many take a few milliseconds to load. */
const AT_A_TIME = 2000;

export const entryOf = ({ id, at, until }: Revocation): string => `${id} ${at} ${until};`;

function revocationIn(entry: string): Revocation | [] {
  const [, id, at, until] = ENTRY.exec(entry) ?? [];
  // A line that does not fit was cut off by a crash, and its writer never reported success.
  return id === undefined ? [] : { id, at: Number(at), until: Number(until) };
}

interface Batch {
  readonly revocations: readonly Revocation[];
  /** Set when the log starts over with this batch. */
  readonly startsOver: boolean;
  /** Where to go on from, once this batch is taken in. */
  readonly cursor: unknown;
}

/** The log from a cursor to its end, in small batches, and always at least one. */
export async function* revocationsAfter(state: SharedState, from: unknown): AsyncIterable<Batch> {
  for (let cursor = from; ;) {
    const page = await state.readLog(cursor);
    for (let start = 0; ; start += AT_A_TIME) {
      const isLast = start + AT_A_TIME >= page.entries.length;
      if (isLast) ({ cursor } = page);
      const revocations = page.entries.slice(start, start + AT_A_TIME).flatMap(revocationIn);
      yield { revocations, startsOver: page.isWhole && start === 0, cursor };
      if (isLast && !page.hasMore) return;
      // A state in memory would not let the event loop run.
      await nextTurn();
      if (isLast) break;
    }
  }
}
