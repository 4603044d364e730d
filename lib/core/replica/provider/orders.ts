// When a key is ordered from a provider, and when it is given up. Pure, like the lifecycle.
import type { Material } from '../../keys/material.js';
import { LONGEST_HOLD } from '../../ring/expiry.js';
import { publish } from '../../ring/lifecycle.js';
import { withRemote } from '../../ring/remote-keys.js';
import {
  holds,
  isDead,
  isErased,
  isInFuture,
  type RemoteKey,
  remoteOf,
  type Ring,
} from '../../ring/ring.js';

/** How long other replicas leave an order to the one that placed it. */
const LEASE = 30_000;
/** How late a `create` that never answered may still take effect. */
export const LATEST_CREATE = 15 * 60_000;
/** After this many orders that came to nothing, the next waits until their keys are destroyed. */
export const UNANSWERED = 3;
/**
 * Each order without an answer takes room in the ring. With `most` listed, even a start or a user
 * needs a provider that destroys keys, and must leave this `gap` after the last.
 */
export interface Quota {
  readonly most: number;
  readonly gap: number;
}
export const FOR_USE: Quota = { most: 30, gap: 60_000 };
/** The trials of a deploy that keeps failing leave room for the replicas that run. */
export const FOR_TRIAL: Quota = { most: 20, gap: LATEST_CREATE };

/** What came of an order. A key that is unfit has no material. */
export interface Delivery {
  readonly order: RemoteKey;
  readonly handle: string;
  readonly material?: Material;
}

/** When an entry came to its state, by this process's clock. */
export type DateOf = (entry: RemoteKey) => number;

export function ownEntries({ remote = [], provider }: Ring): RemoteKey[] {
  return remote.filter((entry) => entry.provider === provider);
}

export function hasLiveKey(ring: Ring): boolean {
  return ring.keys.some((key) => !isDead(key) && holds(ring, key));
}

/** The orders since the last one whose key was published. */
export function latestOrders(ring: Ring): RemoteKey[] {
  const entries = ownEntries(ring);
  const isPublished = ({ kid }: RemoteKey): boolean => ring.keys.some((key) => key.kid === kid);
  return entries.slice(entries.findLastIndex(isPublished) + 1);
}

/** When an entry's key can no longer come to sign. */
export function dropAt(ring: Ring, entry: RemoteKey, now: number, dateOf: DateOf): number {
  const { kid, state } = entry;
  if (state === 'ordered') return isInFuture(dateOf(entry), now) ? 0 : dateOf(entry) + LEASE;
  if (state !== 'made') return Infinity;
  const key = ring.keys.find((each) => each.kid === kid);
  if (!key || key.status === 'revoked') return 0;
  if (!isErased(key)) return Infinity;
  // A discarded key was not held. In a history that the store has lost, it may be signing.
  const end = key.expiredAt ?? 0;
  return isInFuture(end, now) ? 0 : end + Math.min(LONGEST_HOLD, ring.policy.retention);
}

export const dropped = (entry: RemoteKey, at: number): RemoteKey => ({
  ...entry,
  state: 'dropped',
  at,
});

/** Only a key that the store shows as dropped is destroyed, and no such key signs again. */
export function dropDead(ring: Ring, now: number, dateOf: DateOf): Ring {
  const dead = ownEntries(ring).filter((entry) => dropAt(ring, entry, now, dateOf) <= now);
  return withRemote(
    ring,
    dead.map((entry) => dropped(entry, now)),
  );
}

/**
 * When an order may be placed. There is one at a time for all replicas, and since each costs writes,
 * the pause grows while they fail. `own` is the one to place.
 */
export function nextOrderAt(
  ring: Ring,
  now: number,
  dateOf: DateOf,
  longestPause: number,
  own?: RemoteKey,
): number {
  const isOthers = ({ kid }: RemoteKey): boolean => kid !== own?.kid;
  const open = ownEntries(ring).filter((entry) => isOthers(entry) && entry.state === 'ordered');
  if (open.length > 0) return Math.max(...open.map((entry) => dropAt(ring, entry, now, dateOf)));
  const failures = latestOrders(ring)
    .filter(isOthers)
    .map(dateOf)
    .filter((at) => !isInFuture(at, now));
  if (failures.length <= UNANSWERED || longestPause === 0) return 0;
  const pause = Math.min(longestPause, 250 * 3 ** (failures.length - UNANSWERED));
  return Math.max(...failures) + pause;
}

/** Publishes a new key, or drops it if its order has been given up. */
export function deliver(ring: Ring, { order, handle, material }: Delivery, now: number): Ring {
  const state = remoteOf(ring, order.kid)?.state;
  if (state === 'made') return ring;
  const entry = { ...order, handle };
  const isListed = ring.keys.some(({ kid }) => kid === order.kid);
  if (!material || state !== 'ordered' || ring.closed || isListed) {
    return withRemote(ring, [dropped(entry, now)]);
  }
  return withRemote(publish(ring, material, now), [{ ...entry, state: 'made' }]);
}
