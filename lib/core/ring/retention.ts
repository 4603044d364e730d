// Keeps each key for as long as a token that it signed may live. Pure, like the lifecycle.
import { HOUR } from '../common/timing.js';
import {
  isDead,
  isInFuture,
  type Key,
  latest,
  mapKeys,
  type Policy,
  retentionOf,
  type Ring,
  signerOf,
  standbyOf,
} from './ring.js';
import { turnEnd } from './schedule.js';

export function endOfLife(policy: Policy, activation: number): number | null {
  return policy.expirationTime === null ? null : activation + policy.expirationTime;
}

/** Keeps a key for its full retention from now. */
export function keepFrom(key: Key, policy: Policy, now: number): Key {
  // A clock that is behind the key's own activation says nothing of when it last signed.
  const start = key.activatedAt ?? 0;
  const from = isInFuture(start, now) ? turnEnd(policy.schedule, start) : now;
  return { ...key, expiresAt: latest(key.expiresAt, from + retentionOf(key, policy)) };
}

function mayBeSigning(key: Key): boolean {
  return key.status === 'active' || (key.activatedAt !== null && !key.retired && !isDead(key));
}

/** By `kid`, the longest retention under which a key may be signing in these copies of a ring. */
export function signingRetentions(copies: readonly Ring[]): Map<string, number> {
  const longest = new Map<string, number>();
  for (const { keys, policy } of copies) {
    for (const key of keys.filter((each) => mayBeSigning(each) && !each.retired)) {
      longest.set(key.kid, Math.max(longest.get(key.kid) ?? 0, retentionOf(key, policy)));
    }
  }
  return longest;
}

function withRetention(key: Key, policy: Policy, retention: number): Key {
  return retention > retentionOf(key, policy) ? { ...key, retention } : key;
}

/** Changes the policy. A key that has signed under the old one keeps that one's retention. */
export function withPolicy(ring: Ring, policy: Policy): Ring {
  return mapKeys({ ...ring, policy }, (key) =>
    mayBeSigning(key) ? withRetention(key, policy, ring.policy.retention) : key,
  );
}

/** Returns the same ring if the keys last for the turns that the schedule gives them. */
function coverPlannedTurns(ring: Ring, ownRetention: number): Ring {
  const { policy } = ring;
  const [signer, standby] = [signerOf(ring), standbyOf(ring)];
  const covered = mapKeys(ring, (found) => {
    if (found !== signer && found !== standby) return found;
    const key = withRetention(found, policy, ownRetention);
    if (found === standby || policy.expirationTime === null) return key;
    const expiresAt = turnEnd(policy.schedule, key.activatedAt ?? 0) + retentionOf(key, policy);
    return expiresAt > (key.expiresAt ?? 0) ? { ...key, expiresAt } : key;
  });
  return covered.keys.every((key, index) => key === ring.keys[index]) ? ring : covered;
}

/** Until when the signing key may sign, and still outlive its tokens. */
function coveredUntil(ring: Ring): number {
  const signer = signerOf(ring);
  if (!signer || ring.policy.expirationTime === null) return Infinity;
  return (signer.expiresAt ?? Infinity) - retentionOf(signer, ring.policy);
}

/**
 * Makes the keys that this process signs with, now and next, last for its tokens: those may live for
 * `ownRetention`, and the policy may have grown longer. A key that nothing has replaced signs past
 * its turn. It gets up to an hour more at a time, or processes that do not hold it would expire it.
 */
export function coverOwnTurns(found: Ring, ownRetention: number, now: number): Ring {
  const ring = coverPlannedTurns(found, ownRetention);
  if (coveredUntil(ring) > now) return ring;
  const [signer, { policy }] = [signerOf(ring), ring];
  const until = Math.min(turnEnd(policy.schedule, now), now + HOUR);
  return mapKeys(ring, (key) =>
    key === signer ? { ...key, expiresAt: until + retentionOf(key, policy) } : key,
  );
}

/** When `coverOwnTurns` next has something to do. */
export function coverDueAt(ring: Ring, ownRetention: number): number {
  return coverPlannedTurns(ring, ownRetention) === ring ? coveredUntil(ring) : 0;
}

/**
 * A process that cannot reach the store signs past its key's turn, and may die before it can say
 * so. This keeps, for the full retention, every key whose turn may have been running at `since`.
 */
export function coverUnseenTurns(ring: Ring, since: number, now: number): Ring {
  return mapKeys(ring, (key) => {
    if (key.retired || isDead(key) || key.activatedAt === null || key.expiresAt === null) {
      return key;
    }
    if (turnEnd(ring.policy.schedule, key.activatedAt) <= since) return key;
    // The process that deprecated this key has been refusing it since its expiry.
    if (key.status === 'deprecated' && key.expiresAt <= now) return key;
    return { ...key, expiresAt: Math.max(key.expiresAt, now + retentionOf(key, ring.policy)) };
  });
}
