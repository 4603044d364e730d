// What happened to each key, kept in its record. Events and notifications are read from it.
import type { Algorithm } from '../keys/algorithms.js';
import { type HistoryEntry, type Key, type KeyStatus, mapKeys, type Ring } from './ring.js';

/** The event of a key's arriving in each status. */
export const EVENT_OF = {
  pending: 'published',
  active: 'activated',
  deprecated: 'deprecated',
  expired: 'expired',
  revoked: 'revoked',
} as const satisfies Record<KeyStatus, string>;

export interface Occurrence {
  /** Milliseconds since 1970. */
  readonly at: number;
  /** The host that made the change, or saw the failure. */
  readonly host: string;
}

/** A key changed its status in the store. Every replica sees it. */
export interface KeyChangeEvent extends Occurrence {
  readonly type: (typeof EVENT_OF)[KeyStatus];
  readonly ring: string;
  readonly kid: string;
  readonly alg: Algorithm | null;
  readonly reason: string;
}

const ENTRIES_PER_KEY = 12;
/** News older than this is not sent to notifiers, as when they are first set up. */
const NEWS_LIFE = 60 * 60 * 1000;

/** Revoking all keys takes the expired ones too. That is recorded, but it is no event. */
function endsNothing(status: KeyStatus, key: Key): boolean {
  return status === 'revoked' && key.expiredAt !== null;
}

/** Adds an entry to each key whose status is not yet in its history. */
export function recordChanges(ring: Ring, known: Ring, stamp: Omit<HistoryEntry, 'status'>): Ring {
  const statusBefore = new Map(known.keys.map((key) => [key.kid, key.status]));
  return mapKeys(ring, (key) => {
    const { status, history = [] } = key;
    const before = history.at(-1)?.status ?? statusBefore.get(key.kid);
    if (before === status) return key;
    const passed: KeyStatus[] =
      before === undefined && status !== 'pending' ? ['pending', status] : [status];
    const reason = status === 'expired' && before !== 'pending' ? 'end of life' : stamp.reason;
    const told = endsNothing(status, key) || undefined;
    const entries = passed.map((each) => ({ ...stamp, status: each, reason, told }));
    return { ...key, history: [...history, ...entries].slice(-ENTRIES_PER_KEY) };
  });
}

/** The chosen entries of a ring as events, oldest first. */
export function eventsIn(
  name: string,
  ring: Ring,
  isChosen: (entry: HistoryEntry, key: Key) => boolean,
): KeyChangeEvent[] {
  return ring.keys
    .flatMap((key) =>
      (key.history ?? [])
        .filter((entry) => isChosen(entry, key))
        .map(({ status, at, host, reason }) => ({
          type: EVENT_OF[status],
          ring: name,
          kid: key.kid,
          alg: key.alg,
          at,
          host,
          reason,
        })),
    )
    .sort((a, b) => a.at - b.at);
}

/** What `after` tells that `before` did not. */
export function eventsSince(name: string, before: Ring, after: Ring): KeyChangeEvent[] {
  const seen = new Map(before.keys.map((key) => [key.kid, key.history ?? []]));
  return eventsIn(
    name,
    after,
    (entry, key) =>
      !endsNothing(entry.status, key) &&
      !seen.get(key.kid)?.some(({ status, at }) => status === entry.status && at === entry.at),
  );
}

export function isNews(entry: HistoryEntry, now: number): boolean {
  return !entry.told && now - entry.at < NEWS_LIFE;
}

export function hasNews(ring: Ring, now: number): boolean {
  return ring.keys.some((key) => key.history?.some((entry) => isNews(entry, now)));
}

/** Whichever replica's write marks the news as told is the one that tells it. */
export function markTold(ring: Ring, now: number): Ring {
  return mapKeys(ring, (key) => ({
    ...key,
    history: key.history?.map((entry) => (isNews(entry, now) ? { ...entry, told: true } : entry)),
  }));
}
