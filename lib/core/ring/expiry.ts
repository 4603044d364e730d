// How a key's life ends by the clock, and how long its record stays. Pure, like the lifecycle.
import { barePrintOf } from '../keys/secret-forms.js';
import {
  guardsData,
  isDead,
  isErased,
  type Key,
  mapKeys,
  neverServed,
  printOf,
  type Ring,
  sharesKeys,
  signerOf,
  standbyOf,
} from './ring.js';

/** How long a clock may be ahead, and cost no key. */
export const LONGEST_HOLD = 60 * 60 * 1000;

/** A dead key keeps its record and loses its material. The digest is for a revocation, now or later. */
export function bury(key: Key, status: 'expired' | 'revoked', now: number): Key {
  const { publicKey, secret, heldUntil, ...record } = key;
  const digest = key.fingerprint ? undefined : printOf(key);
  const barePrint = key.fingerprint && (key.barePrint ?? barePrintOf(secret));
  return { ...record, digest, barePrint, status, [`${status}At`]: now };
}

export function hold(key: Key, { policy }: Ring, now: number): Key {
  return { ...key, heldUntil: now + Math.min(LONGEST_HOLD, policy.retention) };
}

/** Brings back the held keys whose time has not come after all. */
export function revive(ring: Ring, now: number): Ring {
  const isEarly = (key: Key): boolean => key.heldUntil !== undefined && (key.expiresAt ?? 0) > now;
  if (!ring.keys.some(isEarly)) return ring;
  return mapKeys(ring, (key) => {
    if (!isEarly(key)) return key;
    const live = { ...key, expiredAt: null, removedAt: null, heldUntil: undefined };
    if (neverServed(key)) return { ...live, status: 'pending' };
    return { ...live, status: 'deprecated', deprecatedAt: key.deprecatedAt ?? key.activatedAt };
  });
}

/**
 * Gives when a key next moves on by the clock. The signing key never does: it must be replaced first.
 * Nor does a shared standby, which another process may have given its turn late.
 */
function deadlinesIn(ring: Ring): (key: Key) => number {
  const [signer, standby] = [signerOf(ring), standbyOf(ring)];
  // One from a history that the store has lost is older than the signer, and may be the only one.
  const isPassedOver =
    ring.policy.publishAhead !== null && (standby?.createdAt ?? 0) < (signer?.createdAt ?? 0);
  const inUse = [signer, sharesKeys(ring) && !isPassedOver && standby];
  return (key) =>
    inUse.includes(key) ? Infinity : ((isDead(key) ? key.heldUntil : key.expiresAt) ?? Infinity);
}

/** When `expire` next has something to do. */
export function nextExpiry(ring: Ring): number {
  const deadlineOf = deadlinesIn(ring);
  return ring.keys.reduce((next, key) => Math.min(next, deadlineOf(key)), Infinity);
}

/** The ring as it is at `now`. */
export function expire(known: Ring, now: number): Ring {
  const ring = revive(known, now);
  const deadlineOf = deadlinesIn(ring);
  return mapKeys(ring, (key) => {
    if (deadlineOf(key) > now) return key;
    if (isDead(key)) return bury(key, 'expired', key.expiredAt ?? now);
    return hold({ ...key, status: 'expired', expiredAt: now }, ring, now);
  });
}

/** A given key's record stays, or the config would bring it back. */
export function mayBeDropped(key: Key): boolean {
  return isErased(key) && !key.fingerprint;
}

/** Drops the oldest dead records. */
export function prune(ring: Ring): Ring {
  if (guardsData(ring)) return ring;
  const dropped = ring.keys
    .filter(mayBeDropped)
    .reverse()
    .sort((a, b) => b.createdAt - a.createdAt)
    .slice(ring.historyLimit);
  return {
    ...ring,
    prunedThrough: Math.max(ring.prunedThrough, dropped[0]?.createdAt ?? 0),
    keys: ring.keys.filter((key) => !dropped.includes(key)),
  };
}

/** Marks the dead keys as removed, which has the file store delete their files. */
export function purge(ring: Ring, now: number): Ring {
  return mapKeys(ring, (key) => (isDead(key) ? { ...key, removedAt: key.removedAt ?? now } : key));
}
