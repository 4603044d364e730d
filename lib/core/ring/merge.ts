import { joinContents } from './contents.js';
import { bury, hold, mayBeDropped, revive } from './expiry.js';
import { deprecate, endTurn } from './lifecycle.js';
import { joinRemote } from './remote-keys.js';
import { keepFrom, signingRetentions, withPolicy } from './retention.js';
import { close, revoked, revokedPrints, revokeTwins } from './revocation.js';
import {
  holds,
  isDead,
  isErased,
  isInFuture,
  type Key,
  latest,
  mapKeys,
  neverServed,
  printOf,
  type Ring,
  sharesKeys,
  STATUSES,
} from './ring.js';
import { turnEnd } from './schedule.js';

/** What is known of a key's tokens, beside its records. */
interface Use {
  /** The latest expiry of those that we signed. */
  readonly signedUntil: number | undefined;
  /** The longest life that either side allows them. Whoever ended the turn may not have known it. */
  readonly retention: number | undefined;
}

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
  const newer = stored.revision >= known.revision ? stored : known;
  const byKid = (side: Ring): Map<string, Key> =>
    new Map(withPolicy(revive(side, now), newer.policy).keys.map((key) => [key.kid, key]));
  const [theirs, ours] = [byKid(withHoldsRenewed(stored, known, now)), byKid(known)];
  const retentions = signingRetentions([stored, known]);
  const useOf = ({ kid }: Key): Use => ({
    signedUntil: signedUntil.get(kid),
    retention: retentions.get(kid),
  });
  const keys = [
    ...[...theirs.values()].flatMap((key) => {
      const our = ours.get(key.kid);
      if (our) return join(key, our, useOf(key), newer, now);
      return known.revision === 0 ? key : carryOver(key, stored, known, now);
    }),
    ...[...ours.values()].flatMap((key) =>
      theirs.has(key.kid) ? [] : carryOver(key, known, stored, now),
    ),
  ];
  const ring: Ring = {
    ...newer,
    prunedThrough: Math.max(stored.prunedThrough, known.prunedThrough),
    ...joinContents(stored, known),
    remote: joinRemote(stored, known, newer),
    keys,
  };
  if (stored.closed || known.closed) return close(ring, now);
  const steps = [revive, withTwinsDead, withOneActive, withSparesEnding, releaseReplaced];
  // A key that the store lacks was not joined, and may have been replaced just now.
  return mapKeys(
    steps.reduce((result, step) => step(result, now), ring),
    (key) =>
      key.status === 'deprecated' && signedUntil.has(key.kid)
        ? { ...key, expiresAt: latest(key.expiresAt, signedUntil.get(key.kid)) }
        : key,
  );
}

/** A hold that is over when a running process first sees it comes from a slower clock. */
function withHoldsRenewed(stored: Ring, known: Ring, now: number): Ring {
  if (known.revision === 0) return stored;
  return mapKeys(stored, (key) =>
    (key.heldUntil ?? Infinity) > now ||
    known.keys.some((our) => our.kid === key.kid && isDead(our))
      ? key
      : hold(key, stored, now),
  );
}

/** A key that one side lacks is news to that side, unless that side has closed its list past it. */
function carryOver(key: Key, from: Ring, to: Ring, now: number): Key | [] {
  const mark = to.prunedThrough;
  if (key.createdAt > mark) {
    // A date in the future is false, and must not get a key past a revocation that its side missed.
    const missed =
      mark > from.prunedThrough &&
      to.keys.some(({ status, createdAt }) => status === 'revoked' && createdAt <= mark);
    return missed && isInFuture(key.createdAt, now) ? revoked(key, now) : key;
  }
  const hasDropped = to.keys.filter(mayBeDropped).length >= to.historyLimit;
  if (!key.fingerprint && (isDead(key) || hasDropped)) return [];
  // The record is dated after the mark, so that it is news to everyone.
  return { ...revoked(key, now), createdAt: mark + 1 };
}

/** A rollback gives a key a second turn, which is further on than any state of its first. */
function isLaterTurn(key: Key, other: Key): boolean {
  if (other.activatedAt === null) return key.activatedAt !== null && neverServed(other);
  return (key.activatedAt ?? 0) > other.activatedAt;
}

function isAhead(key: Key, other: Key): boolean {
  const byStatus = STATUSES.indexOf(key.status) > STATUSES.indexOf(other.status);
  if (key.status === 'revoked' || other.status === 'revoked') return byStatus;
  return isLaterTurn(key, other) || (byStatus && !isLaterTurn(other, key));
}

/** Two records of one key. This also puts back the members that an earlier release drops. */
function join(stored: Key, known: Key, use: Use, ring: Ring, now: number): Key {
  const [ahead, behind] = isAhead(known, stored) ? [known, stored] : [stored, known];
  const fingerprint = ahead.fingerprint ?? behind.fingerprint;
  const barePrint = ahead.barePrint ?? behind.barePrint;
  const removedAt = isDead(ahead) ? (ahead.removedAt ?? behind.removedAt) : null;
  const digest = isErased(ahead) && !fingerprint ? (ahead.digest ?? printOf(behind)) : undefined;
  if (ahead.status === 'revoked') return { ...ahead, fingerprint, barePrint, removedAt, digest };

  if (stored.unused || known.unused) {
    const { expiredAt } = stored.unused ? stored : known;
    return { ...bury({ ...ahead, digest }, 'expired', expiredAt ?? now), removedAt, unused: true };
  }

  const isSameTurn = !isLaterTurn(ahead, behind);
  const key: Key = {
    ...ahead,
    fingerprint,
    barePrint,
    digest,
    removedAt,
    retired:
      ahead.retired ?? (isSameTurn || ahead.status !== 'active' ? behind.retired : undefined),
    retention: latest(ahead.retention, behind.retention) ?? undefined,
    lent: ahead.lent ?? behind.lent,
  };
  const retention = latest(key.retention, use.retention);
  const expiresAt =
    key.status === 'active' && key.expiresAt === null
      ? null
      : latest(
          ahead.expiresAt,
          neverServed(behind) ? null : behind.expiresAt,
          key.status === 'active' ? null : use.signedUntil,
          key.retired && retention ? (key.deprecatedAt ?? 0) + retention : null,
        );
  const publicKey = ahead.publicKey ?? behind.publicKey;
  const whole = { ...key, expiresAt, publicKey, secret: known.secret ?? stored.secret };
  if (key.status !== 'expired') return whole;

  // The key expired by its plan while a process that could not reach the store still signed with it.
  const mayHaveSigned = key.activatedAt !== null && expiresAt !== ahead.expiresAt;
  if (mayHaveSigned && (publicKey ?? whole.secret)) {
    return hold({ ...whole, digest: undefined }, ring, now);
  }
  return key.heldUntil === undefined ? { ...key, expiresAt } : whole;
}

/** A process that started on an emptied store has added the given keys again, under new kids. */
function withTwinsDead(found: Ring, now: number): Ring {
  const ring = revokeTwins(found, new Set(revokedPrints(found)), now);
  const gone = ring.keys.filter((key) => key.fingerprint && isErased(key));
  return mapKeys(ring, (key) =>
    !isDead(key) && gone.some(({ fingerprint }) => fingerprint === key.fingerprint)
      ? bury(key, 'expired', now)
      : key,
  );
}

/** Two histories of a ring can each have an active key. The later one stays. */
function withOneActive(ring: Ring, now: number): Ring {
  const [winner] = ring.keys
    .filter((key) => key.status === 'active')
    .sort((a, b) => (b.activatedAt ?? 0) - (a.activatedAt ?? 0));
  return mapKeys(ring, (key) => {
    if (key.status !== 'active' || key === winner) return key;
    // Only those who can sign with the winner give up the other.
    const isReplaced = ring.remote ? holds(ring, key) && holds(ring, winner as Key) : ring.shared;
    return isReplaced && sharesKeys(ring) ? endTurn(key, ring.policy, now) : deprecate(key, now);
  });
}

/** They can each have a pending key too. One that only a follower knows would stand by for ever. */
function withSparesEnding(ring: Ring, now: number): Ring {
  const { policy, keys } = ring;
  const spares = keys.filter((key) => key.status === 'pending' && key.expiresAt === null).slice(1);
  return mapKeys(ring, (key) =>
    spares.includes(key) ? keepFrom(key, policy, turnEnd(policy.schedule, now)) : key,
  );
}

/** A private key that lives only in memory is let go as soon as another one signs. */
function releaseReplaced(ring: Ring): Ring {
  // A process with a provider keeps private keys only to write them back for others.
  if (ring.provider !== undefined && ring.policy.provider !== undefined) {
    return mapKeys(ring, (key) =>
      key.publicKey && key.secret ? { ...key, secret: undefined } : key,
    );
  }
  const signs = (key: Key): boolean => !!key.secret && key.activatedAt !== null && !isDead(key);
  if (sharesKeys(ring) || !ring.keys.some((key) => signs(key) && !key.retired)) return ring;
  return mapKeys(ring, (key) => (signs(key) && key.retired ? { ...key, secret: undefined } : key));
}
