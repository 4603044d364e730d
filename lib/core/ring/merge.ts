import { bury, deprecate, endTurn } from './lifecycle.js';
import { isDead, type Key, latest, mapKeys, type Ring, STATUSES } from './ring.js';

/**
 * Joins what the store holds with what this process knows. Keys only move forward, so the further
 * state of each wins, and a store that comes back empty or older can neither lose a key nor undo a
 * revocation. `signedUntil` holds, by `kid`, the latest expiry of the tokens that we signed.
 */
export function merge(
  stored: Ring,
  known: Ring,
  signedUntil: ReadonlyMap<string, number>,
  now: number,
): Ring {
  const ours = new Map(known.keys.map((key) => [key.kid, key]));
  const theirs = new Set(stored.keys.map((key) => key.kid));
  // A key that one side lacks is news to that side, unless that side has pruned it.
  const isNews = (key: Key, side: Ring): boolean => key.createdAt > side.prunedThrough;
  const keys = [
    ...stored.keys.flatMap((key) => {
      const our = ours.get(key.kid);
      if (our) return join(key, our, signedUntil.get(key.kid));
      return known.revision === 0 || isNews(key, known) ? key : [];
    }),
    ...known.keys.filter((key) => !theirs.has(key.kid) && isNews(key, stored)),
  ];
  const ring = {
    ...(stored.revision >= known.revision ? stored : known),
    prunedThrough: Math.max(stored.prunedThrough, known.prunedThrough),
    rings: [...new Set([...stored.rings, ...known.rings])],
    keys,
  };
  return releaseReplaced(withOneActive(withTwinsDead(ring, now), now));
}

/** A rollback gives a key a second turn, which is further on than any state of its first. */
function isLaterTurn(key: Key, other: Key): boolean {
  return other.activatedAt !== null && (key.activatedAt ?? 0) > other.activatedAt;
}

function isAhead(key: Key, other: Key): boolean {
  const byStatus = STATUSES.indexOf(key.status) > STATUSES.indexOf(other.status);
  if (key.status === 'revoked' || other.status === 'revoked') return byStatus;
  return isLaterTurn(key, other) || (byStatus && !isLaterTurn(other, key));
}

function join(stored: Key, known: Key, signedUntil: number | undefined): Key {
  const [ahead, behind] = isAhead(known, stored) ? [known, stored] : [stored, known];
  const removedAt = ahead.removedAt ?? behind.removedAt;
  if (ahead.status === 'revoked') return { ...ahead, removedAt };

  if (isLaterTurn(ahead, behind) && ahead.status === 'active') {
    return { ...ahead, secret: known.secret ?? stored.secret };
  }

  const expiresAt = latest(
    ahead.expiresAt,
    behind.status === 'pending' ? null : behind.expiresAt,
    ahead.status === 'active' ? null : signedUntil,
  );
  const retired = ahead.retired ?? behind.retired;
  if (ahead.status !== 'expired') {
    const publicKey = ahead.publicKey ?? behind.publicKey;
    return { ...ahead, publicKey, secret: known.secret ?? stored.secret, expiresAt, retired };
  }
  // The key expired by its plan while a process that could not reach the store still signed with it.
  const mayHaveSigned = !isDead(behind) && behind.activatedAt !== null && !behind.fingerprint;
  if (mayHaveSigned && expiresAt !== ahead.expiresAt) {
    return { ...deprecate(behind, ahead.deprecatedAt ?? ahead.createdAt), expiresAt, retired };
  }
  return { ...ahead, expiresAt, removedAt };
}

/** A process that started on an emptied store has added the given keys again, under new kids. */
function withTwinsDead(ring: Ring, now: number): Ring {
  const dead = ring.keys.filter((key) => key.fingerprint && isDead(key));
  return mapKeys(ring, (key) => {
    const twin = !isDead(key) && dead.find(({ fingerprint }) => fingerprint === key.fingerprint);
    return twin ? bury(key, twin.status as 'expired' | 'revoked', now) : key;
  });
}

/** Two histories of a ring can each have an active key. The later one stays. */
function withOneActive(ring: Ring, now: number): Ring {
  const [winner] = ring.keys
    .filter((key) => key.status === 'active')
    .sort((a, b) => (b.activatedAt ?? 0) - (a.activatedAt ?? 0));
  return mapKeys(ring, (key) => {
    if (key.status !== 'active' || key === winner) return key;
    return ring.shared ? endTurn(key, ring.policy, now) : deprecate(key, now);
  });
}

/** A private key that lives only in memory is let go as soon as another one signs. */
function releaseReplaced(ring: Ring): Ring {
  const signs = (key: Key): boolean => key.secret !== undefined && key.activatedAt !== null;
  if (ring.shared || !ring.keys.some((key) => signs(key) && !key.retired)) return ring;
  return mapKeys(ring, (key) => (signs(key) && key.retired ? { ...key, secret: undefined } : key));
}
