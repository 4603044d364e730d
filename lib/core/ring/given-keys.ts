// Keys and secrets that the user brings in the options. Pure, like the lifecycle.
import type { Material } from '../keys/material.js';
import { barePrintOf } from '../keys/secret-forms.js';
import { expire } from './expiry.js';
import { activate, deprecate, publish } from './lifecycle.js';
import { isDead, isErased, type Key, latest, mapKeys, printOf, type Ring } from './ring.js';

export interface GivenKey {
  /** The option that it came from, for messages. */
  readonly option: string;
  readonly material: Material;
  /** Whether it signs until its first rotation. */
  readonly sign: boolean;
  /** Whether it signs only in a ring that has no keys yet. In any other it at most verifies. */
  readonly signsOnlyFirst?: boolean;
  /** Default: the retention, from the day that it is added or stops signing. */
  readonly verifyUntil?: number;
}

/** The record of a given key, dead or alive, if the ring has held it. */
export function recordOf(ring: Ring, { material }: GivenKey): Key | undefined {
  // A key that we made, and that can no longer sign, may be given anew unless it was revoked.
  const counts = ({ fingerprint, secret, status }: Key): boolean =>
    fingerprint !== undefined || secret !== undefined || status === 'revoked';
  return ring.keys.find((key) => counts(key) && printOf(key) === material.fingerprint);
}

function add(ring: Ring, { option, material, sign, verifyUntil }: GivenKey, now: number): Ring {
  const { kid } = material;
  if (ring.keys.some((key) => key.kid === kid)) {
    throw new Error(`${option}: another key has the kid ${JSON.stringify(kid)}. Give it its own.`);
  }
  const added = publish(ring, material, now);
  if (sign) return activate(added, kid, now);
  const expiresAt = verifyUntil ?? now + ring.policy.retention;
  return mapKeys(added, (key) =>
    key.kid === kid ? { ...deprecate(key, now), expiresAt, retired: true } : key,
  );
}

/**
 * A revocation covers keys that the ring has never seen, and a secret may have stood in the options
 * since before it. With hooks, only the other system knows which values are good.
 */
function takesLateSecrets({ keys, prunedThrough, policy }: Ring): boolean {
  return !policy.hooks && prunedThrough === 0 && keys.every(({ status }) => status !== 'revoked');
}

/** Adds the given keys that the ring has never held, and keeps live ones until `verifyUntil`. */
export function addGiven(start: Ring, given: readonly GivenKey[], now: number): Ring {
  return given.reduce(
    (before, entry) => {
      const isLate = entry.signsOnlyFirst && start.keys.length > 0;
      if (isLate && (recordOf(before, entry) || !takesLateSecrets(start))) return before;
      const added = isLate ? { ...entry, sign: false } : entry;
      const ring = recordOf(before, entry) ? before : add(before, added, now);
      const record = recordOf(ring, entry);
      const expiresAt = latest(record?.expiresAt, entry.verifyUntil);
      // With a fingerprint, the record of a revoked key is never dropped.
      const { fingerprint } = entry.material;
      return mapKeys(ring, (key) => {
        if (key !== record) return key;
        if (key.digest) return { ...key, fingerprint, digest: undefined };
        return isDead(key) ? key : { ...key, expiresAt };
      });
    },
    expire(start, now),
  );
}

/** A store that shares no private parts has a given key's record, and the options have the rest. */
export function withGivenSecrets(ring: Ring, given: readonly GivenKey[]): Ring {
  return mapKeys(ring, (key) => {
    const isNeeded = !key.secret && !isErased(key) && !(key.publicKey && key.retired);
    const entry =
      isNeeded && given.find(({ material }) => material.fingerprint === key.fingerprint);
    return entry ? { ...key, secret: entry.material.secret } : key;
  });
}

/** Whoever ends a given secret may lack it, or be an earlier release. The options still have it. */
export function withBarePrints(ring: Ring, given: readonly GivenKey[]): Ring {
  return mapKeys(ring, (key) => {
    const entry = given.find(({ material }) => material.fingerprint === key.fingerprint);
    const barePrint = !key.barePrint && barePrintOf(entry?.material.secret);
    return barePrint ? { ...key, barePrint } : key;
  });
}
