/** Some entries of a log, and where to go on from. */
export interface LogPage {
  readonly entries: readonly string[];
  readonly cursor: unknown;
  /** Set when these are all the entries, because there was no cursor or it no longer fits. */
  readonly isWhole: boolean;
}

/**
 * Rows and one log that all replicas share, for spent tokens, revocations and tokenized values.
 * Each lasts at least until its `expiresAt`, in milliseconds since 1970, and goes some time after.
 */
export interface StateStore {
  get(key: string): Promise<string | undefined>;
  /** Sets or deletes a row in one step, if it holds `expected` (undefined: if it is absent). */
  swap(key: string, expected: string | undefined, next: Row | undefined): Promise<boolean>;
  append(entry: string, expiresAt: number): Promise<void>;
  readLog(cursor: unknown): Promise<LogPage>;
  /** Calls back when the log may have grown, and returns a function that stops it. */
  watch?: (onChange: () => void) => () => void;
  /** Removes what has expired, or some of it. */
  sweep(now: number): Promise<void>;
}

export interface Row {
  readonly value: string;
  /** Null: never. */
  readonly expiresAt: number | null;
}

/** An entry of a log that is kept in order. */
export interface Numbered {
  readonly position: number;
  readonly entry: string;
}

/**
 * Reads such a log. The cursor is the last entry seen, so a log that has been emptied or restored
 * is known by that entry's absence.
 */
export async function readNumbered(
  cursor: unknown,
  from: (position: number) => Promise<Numbered[]>,
): Promise<LogPage> {
  const last = cursor as Numbered | undefined;
  const tail = last ? await from(last.position) : [];
  const isWhole = !last || tail[0]?.entry !== last.entry;
  const rows = isWhole ? await from(0) : tail;
  return {
    entries: rows.slice(isWhole ? 0 : 1).map(({ entry }) => entry),
    cursor: rows.at(-1),
    isWhole,
  };
}
