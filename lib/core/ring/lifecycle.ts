// How keys take turns, as pure functions of a ring and a time.
import type { Material } from '../keys/material.js';
import { bury, expire, nextExpiry, prune } from './expiry.js';
import {
  coverDueAt,
  coverOwnTurns,
  coverUnseenTurns,
  endOfLife,
  keepFrom,
  withPolicy,
} from './retention.js';
import {
  guardsData,
  holds,
  isDead,
  isInFuture,
  type Key,
  latest,
  mapKeys,
  newRecord,
  type Policy,
  previousOf,
  remoteOf,
  type Ring,
  sharesKeys,
  signerOf,
  standbyOf,
} from './ring.js';
import { turnEnd } from './schedule.js';

/** What one process brings to a ring, beside the ring's policy. */
export interface Circumstances {
  /** While set, the schedule rotates nothing. */
  readonly paused: boolean;
  /** The longest life that it gives a token. */
  readonly retention: number;
  /** When its clock was last set back, or 0. */
  readonly setBackAt: number;
}

/**
 * A turn that a wrong clock dated in the future would not end, so it counts from the last date that
 * can be true. To end it at once would have two processes replace each other's keys without end.
 */
function turnStart(ring: Ring, start: number, now: number, setBackAt: number): number {
  if (!isInFuture(start, now)) return start;
  const starts = (sharesKeys(ring) ? ring.keys : [])
    .filter(({ kid }) => remoteOf(ring, kid)?.provider === ring.provider)
    .map((key) => key.activatedAt ?? 0);
  return Math.max(setBackAt, ...starts.filter((time) => !isInFuture(time, now)));
}

/** When this process must replace its signing key: at once if it has none. */
export function rotationDueAt(
  ring: Ring,
  now: number,
  { paused = false, setBackAt = 0 }: Partial<Circumstances> = {},
): number {
  const signer = signerOf(ring);
  if (!signer || signer.retired) return 0;
  if (paused) return Infinity;
  return turnEnd(ring.policy.schedule, turnStart(ring, signer.activatedAt ?? 0, now, setBackAt));
}

/** When this process needs a new pending key. */
export function publishDueAt(ring: Ring, now: number, { setBackAt }: Circumstances): number {
  if (standbyOf(ring)) return Infinity;
  const { publishAhead } = ring.policy;
  return publishAhead === null ? 0 : rotationDueAt(ring, now, { setBackAt }) - publishAhead;
}

/** Whether the next key must come from elsewhere: from the hooks, or from a provider. */
function awaitsKey(ring: Ring): boolean {
  return ring.policy.hooks === true || (ring.provider !== undefined && !standbyOf(ring));
}

/** When `advance` next has something to do. */
export function nextDeadline(ring: Ring, now: number, own: Circumstances): number {
  if (ring.closed) return Infinity;
  const upkeep = Math.min(coverDueAt(ring, own.retention), nextExpiry(ring));
  if (awaitsKey(ring)) return upkeep;
  return Math.min(upkeep, rotationDueAt(ring, now, own), publishDueAt(ring, now, own));
}

/**
 * Does all that is due, with at most one rotation however late it is. New keys come from `fresh`;
 * the result is undefined when more are needed.
 */
export function advance(
  start: Ring,
  now: number,
  fresh: readonly Material[],
  own: Circumstances,
): Ring | undefined {
  if (start.closed) return start;
  const unused = [...fresh];
  const withStandby = (ring: Ring): Ring | undefined => {
    if (standbyOf(ring)) return ring;
    const material = unused.shift();
    return material && publish(ring, material, now);
  };

  let ring: Ring | undefined = expire(start, now);
  if (!awaitsKey(ring) && rotationDueAt(ring, now, own) <= now) {
    ring = withStandby(ring);
    const next = ring && standbyOf(ring);
    if (!ring || !next) return undefined;
    ring = activate(ring, next.kid, now);
    // A spare from another history of the ring would get its turn after others expect it to end.
    if (sharesKeys(ring)) ring = discardPending(ring, now, holds);
  }
  if (!awaitsKey(ring) && publishDueAt(ring, now, own) <= now) ring = withStandby(ring);
  return ring && prune(coverOwnTurns(ring, own.retention, now));
}

/** Adds a pending key. */
export function publish(ring: Ring, material: Material, now: number): Ring {
  const turn = Math.max(now, rotationDueAt(ring, now, { setBackAt: now }));
  // This ends a pending key whose process died before its turn.
  const key = { ...newRecord(ring, material, now), expiresAt: endOfLife(ring.policy, turn) };
  return { ...ring, keys: [...ring.keys, key] };
}

/** Makes `kid` the active key, and ends the turn of the key that this process signed with. */
export function activate(ring: Ring, kid: string, now: number): Ring {
  const outgoing = signerOf(ring);
  return mapKeys(ring, (key) => {
    if (key.kid === kid) {
      // A second turn, after a rollback, must count as the later one on any clock.
      const activatedAt = Math.max(now, (key.activatedAt ?? 0) + 1);
      const end = endOfLife(ring.policy, now);
      const expiresAt = end === null || key.status === 'pending' ? end : latest(key.expiresAt, end);
      return {
        ...key,
        status: 'active',
        activatedAt,
        expiresAt,
        deprecatedAt: null,
        retired: undefined,
      };
    }
    if (key === outgoing) return endTurn(key, ring.policy, now);
    // A key of ours that has expired may come back with the clock, so its turn ends too. With no
    // other key, we would sign with it until we hear that this write has landed.
    if (key.heldUntil && holds(ring, key) && key.activatedAt !== null && !key.retired) {
      return { ...(outgoing ? key : keepFrom(key, ring.policy, now)), retired: true };
    }
    // Another process may hold this key. It signs until its own rotation, which its expiry covers.
    return key.status === 'active' ? deprecate(key, now) : key;
  });
}

export function deprecate(key: Key, now: number): Key {
  return { ...key, status: 'deprecated', deprecatedAt: key.deprecatedAt ?? now };
}

/** Stops a key from signing, and keeps it for the full retention from now. */
export function endTurn(key: Key, policy: Policy, now: number): Key {
  return { ...deprecate(keepFrom(key, policy, now), now), retired: true };
}

/** Ends every turn that is running. `advance` then replaces the key, in each process that signs. */
export function retireAll(ring: Ring): Ring {
  return mapKeys(ring, (key) =>
    key.activatedAt === null || isDead(key) ? key : { ...key, retired: true },
  );
}

/** Gives the key that signed before the active one another turn. */
export function rollBack(known: Ring, now: number): Ring {
  const ring = expire(known, now);
  const previous = previousOf(ring, now);
  if (ring.policy.hooks) {
    throw new Error('Another system holds this secret, so it cannot be rolled back.');
  }
  if (!previous) throw new Error('There is no previous key to roll back to.');
  if (isDead(previous)) {
    throw new Error(`The previous key is ${previous.status}, and cannot come back.`);
  }
  if (!holds(ring, previous)) {
    throw new Error(
      ring.provider === undefined && !remoteOf(ring, previous.kid)
        ? 'The previous private key was not kept: that needs a master key.'
        : 'The previous key is from before a change of keyProvider, and cannot sign again.',
    );
  }
  return activate(ring, previous.kid, now);
}

/** Sees that no key which stands by now will ever have a turn. */
export function discardPending(ring: Ring, now: number, isChosen?: typeof holds): Ring {
  // The other system may have been given this secret already.
  if (ring.policy.hooks) return ring;
  return mapKeys(ring, (key) => {
    if (key.status !== 'pending' || isChosen?.(ring, key) === false) return key;
    // In a store that was restored from a backup, it may have had a turn and encrypted something.
    return guardsData(ring) ? endTurn(key, ring.policy, now) : bury(key, 'expired', now);
  });
}

/**
 * At a shutdown: the private keys that live only in this process will never sign again. `unused`
 * names those that never have.
 */
export function leave(ring: Ring, unused: ReadonlySet<string>, now: number): Ring {
  if (ring.shared || ring.provider !== undefined) return ring;
  const signer = signerOf(ring);
  return mapKeys(ring, (key) => {
    if (key.status === 'revoked' || key.fingerprint) return key;
    if (unused.has(key.kid)) return { ...bury(key, 'expired', key.expiredAt ?? now), unused: true };
    return key === signer ? { ...keepFrom(key, ring.policy, now), retired: true } : key;
  });
}

/**
 * Puts a starting process's policy in force. Only a start does this, so that old and new replicas
 * do not undo each other during a deploy.
 */
export function adopt(found: Ring, policy: Policy, now: number): Ring {
  const since = latest(...found.keys.map((key) => key.activatedAt)) ?? now;
  const ring = withPolicy(coverUnseenTurns(found, since, now), policy);
  const { algorithm, modulusLength, hooks } = found.policy;
  if (
    algorithm === policy.algorithm &&
    modulusLength === policy.modulusLength &&
    hooks === policy.hooks
  ) {
    return ring;
  }
  const signer = signerOf(ring);
  return mapKeys(ring, (key) => {
    if (key.status === 'pending' && holds(ring, key)) return bury(key, 'expired', now);
    return key === signer && key.alg !== policy.algorithm ? { ...key, retired: true } : key;
  });
}
