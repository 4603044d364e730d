// Every decision about a key, as pure functions of a ring and a time.
import type { Material } from '../keys/material.js';
import {
  guardsData,
  isDead,
  type Key,
  latest,
  mapKeys,
  type Policy,
  previousOf,
  type Ring,
  signerOf,
  standbyOf,
} from './ring.js';
import { turnEnd } from './schedule.js';

/** When this process must replace its signing key: at once if it has none. */
export function rotationDueAt(ring: Ring, paused = false): number {
  const signer = signerOf(ring);
  if (!signer || signer.retired) return 0;
  return paused ? Infinity : turnEnd(ring.policy.schedule, signer.activatedAt ?? 0);
}

function publishDueAt(ring: Ring): number {
  if (standbyOf(ring)) return Infinity;
  const { publishAhead } = ring.policy;
  return publishAhead === null ? 0 : rotationDueAt(ring) - publishAhead;
}

/** When the next key stops verifying. The signing key never does: it must be replaced first. */
export function nextExpiry(ring: Ring): number {
  const signer = signerOf(ring);
  return ring.keys.reduce(
    (next, key) => (key === signer || isDead(key) ? next : Math.min(next, key.expiresAt ?? next)),
    Infinity,
  );
}

/** When `advance` next has something to do. */
export function nextDeadline(ring: Ring, paused: boolean): number {
  if (ring.policy.hooks) return nextExpiry(ring);
  return Math.min(rotationDueAt(ring, paused), publishDueAt(ring), nextExpiry(ring));
}

/**
 * Does all that is due, with at most one rotation however late it is. New keys come from `fresh`;
 * the result is undefined when more are needed.
 */
export function advance(
  start: Ring,
  now: number,
  fresh: readonly Material[],
  paused: boolean,
): Ring | undefined {
  const unused = [...fresh];
  const withStandby = (ring: Ring): Ring | undefined => {
    if (standbyOf(ring)) return ring;
    const material = unused.shift();
    return material && publish(ring, material, now);
  };

  let ring: Ring | undefined = expire(start, now);
  if (ring.policy.hooks) return prune(ring);
  if (rotationDueAt(ring, paused) <= now) {
    ring = withStandby(ring);
    const next = ring && standbyOf(ring);
    if (!ring || !next) return undefined;
    ring = activate(ring, next.kid, now);
  }
  if (publishDueAt(ring) <= now) ring = withStandby(ring);
  return ring && prune(coverTurn(ring));
}

function endOfLife(policy: Policy, activation: number): number | null {
  return policy.expirationTime === null ? null : activation + policy.expirationTime;
}

/** Adds a pending key. */
export function publish(ring: Ring, material: Material, now: number): Ring {
  const key: Key = {
    ...material,
    status: 'pending',
    // Even on a clock that stepped back, a new key must not look like one that was pruned.
    createdAt: Math.max(now, ring.prunedThrough + 1),
    activatedAt: null,
    // This ends a pending key whose process died before its turn.
    expiresAt: endOfLife(ring.policy, Math.max(now, rotationDueAt(ring))),
    deprecatedAt: null,
    expiredAt: null,
    revokedAt: null,
    removedAt: null,
  };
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
    // Another process may hold this key. It signs until its own rotation, which its expiry covers.
    return key.status === 'active' ? deprecate(key, now) : key;
  });
}

export function deprecate(key: Key, now: number): Key {
  return { ...key, status: 'deprecated', deprecatedAt: key.deprecatedAt ?? now };
}

/** Stops a key from signing, and keeps it for the full retention from now. */
export function endTurn(key: Key, policy: Policy, now: number): Key {
  const expiresAt = latest(key.expiresAt, now + policy.retention);
  return { ...deprecate(key, now), retired: true, expiresAt };
}

/** Keeps the signing key's expiry in step with a policy that has grown longer. */
function coverTurn(ring: Ring): Ring {
  const signer = signerOf(ring);
  const end = endOfLife(ring.policy, signer?.activatedAt ?? 0);
  return mapKeys(ring, (key) =>
    key === signer ? { ...key, expiresAt: latest(key.expiresAt, end) } : key,
  );
}

/** A dead key keeps its record and loses its material. */
export function bury(key: Key, status: 'expired' | 'revoked', now: number): Key {
  const { publicKey, secret, ...record } = key;
  return { ...record, status, [`${status}At`]: now };
}

export function expire(ring: Ring, now: number): Ring {
  const signer = signerOf(ring);
  return mapKeys(ring, (key) =>
    key !== signer && !isDead(key) && key.expiresAt !== null && key.expiresAt <= now
      ? bury(key, 'expired', now)
      : key,
  );
}

/** Drops the oldest dead records. A given key's record stays, or the config would bring it back. */
function prune(ring: Ring): Ring {
  if (guardsData(ring)) return ring;
  const dropped = ring.keys
    .filter((key) => isDead(key) && !key.fingerprint)
    .reverse()
    .sort((a, b) => b.createdAt - a.createdAt)
    .slice(ring.historyLimit);
  return {
    ...ring,
    prunedThrough: Math.max(ring.prunedThrough, dropped[0]?.createdAt ?? 0),
    keys: ring.keys.filter((key) => !dropped.includes(key)),
  };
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
  const previous = previousOf(ring);
  if (ring.policy.hooks) {
    throw new Error('Another system holds this secret, so it cannot be rolled back.');
  }
  if (!previous) throw new Error('There is no previous key to roll back to.');
  if (isDead(previous)) {
    throw new Error(`The previous key is ${previous.status}, and cannot come back.`);
  }
  if (!previous.secret) {
    throw new Error('The previous private key was not kept: that needs a master key.');
  }
  return activate(ring, previous.kid, now);
}

/** Revokes the key `kid`, or with none every live key. */
export function revoke(ring: Ring, now: number, kid?: string): Ring {
  if (guardsData(ring)) {
    throw new Error(
      'A data key cannot be revoked, since its data would be lost. See "jwks destroy".',
    );
  }
  return mapKeys(ring, (key) => {
    // A key named by hand is revoked even when expired, since its last signer could extend it.
    const chosen = kid === undefined ? !isDead(key) : key.kid === kid && key.status !== 'revoked';
    return chosen ? bury(key, 'revoked', now) : key;
  });
}

/** Ends a data key, and with it all that it encrypted. */
export function destroy(ring: Ring, now: number, kid: string): Ring {
  const target = ring.keys.find((key) => key.kid === kid);
  if (!target) throw new Error(`There is no data key ${JSON.stringify(kid)}.`);
  if (isDead(target)) return ring;
  if (target.status !== 'deprecated') {
    throw new Error(`The key is ${target.status}. Rotate and re-encrypt before you destroy it.`);
  }
  return mapKeys(ring, (key) => (key === target ? bury(key, 'revoked', now) : key));
}

/** Marks the dead keys as removed, which has the file store delete their files. */
export function purge(ring: Ring, now: number): Ring {
  return mapKeys(ring, (key) => (isDead(key) ? { ...key, removedAt: key.removedAt ?? now } : key));
}

/**
 * A process that cannot reach the store signs past its key's turn, and may die before it can say
 * so. This keeps, for the full retention, every key whose turn may have been running at `since`.
 */
export function coverUnseenTurns(ring: Ring, since: number, now: number): Ring {
  const { schedule, retention } = ring.policy;
  return mapKeys(ring, (key) => {
    if (key.retired || isDead(key) || key.activatedAt === null || key.expiresAt === null) {
      return key;
    }
    if (turnEnd(schedule, key.activatedAt) <= since) return key;
    // The process that deprecated this key has been refusing it since its expiry.
    if (key.status === 'deprecated' && key.expiresAt <= now) return key;
    return { ...key, expiresAt: Math.max(key.expiresAt, now + retention) };
  });
}

/** At a shutdown: the private keys that live only in this process will never sign again. */
export function leave(ring: Ring, now: number): Ring {
  const signer = signerOf(ring);
  return mapKeys(ring, (key) => {
    if (!key.secret || key.fingerprint) return key;
    if (key !== signer) return bury(key, 'expired', now);
    return { ...key, retired: true, expiresAt: latest(key.expiresAt, now + ring.policy.retention) };
  });
}

/**
 * Puts a starting process's policy in force. Only a start does this, so that old and new replicas
 * do not undo each other during a deploy.
 */
export function adopt(found: Ring, policy: Policy, now: number): Ring {
  const ring = coverUnseenTurns(
    found,
    latest(...found.keys.map((key) => key.activatedAt)) ?? now,
    now,
  );
  const { algorithm, modulusLength, hooks } = ring.policy;
  if (
    algorithm === policy.algorithm &&
    modulusLength === policy.modulusLength &&
    hooks === policy.hooks
  ) {
    return { ...ring, policy };
  }
  const signer = signerOf(ring);
  return mapKeys({ ...ring, policy }, (key) => {
    if (key.status === 'pending' && key.secret) return bury(key, 'expired', now);
    return key === signer && key.alg !== policy.algorithm ? { ...key, retired: true } : key;
  });
}
