// Ending keys on purpose and for good. Pure, like the lifecycle.
import { showKid } from '../common/parse.js';
import type { Material } from '../keys/material.js';
import { printsOfSecret } from '../keys/secret-forms.js';
import { bury } from './expiry.js';
import { guardsData, isDead, type Key, mapKeys, newRecord, printOf, type Ring } from './ring.js';

/** The form of the kids that we make. */
const OWN_KID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

export function revoked(key: Key, now: number): Key {
  return key.status === 'revoked' ? key : bury(key, 'revoked', now);
}

/**
 * Revokes the key `kid`, or with none every key so far, listed here or not. An expired key counts
 * too, since a signer that was cut off could extend it.
 */
export function revoke(ring: Ring, now: number, kid?: string): Ring {
  if (guardsData(ring)) {
    throw new Error(
      'A data key cannot be revoked, since its data would be lost. See "jwks destroy".',
    );
  }
  if (kid === undefined) {
    const prunedThrough = Math.max(now, ring.prunedThrough + 1);
    return mapKeys({ ...ring, prunedThrough }, (key) => revoked(key, now));
  }
  // The store may have lost a key that another process still has, and would write back.
  const isLost = OWN_KID.test(kid) && !ring.keys.some((key) => key.kid === kid);
  const keys = isLost ? [...ring.keys, newRecord(ring, { kid, alg: null }, now)] : ring.keys;
  return mapKeys({ ...ring, keys }, (key) => (key.kid === kid ? revoked(key, now) : key));
}

/** Ends a ring for good, even one that guards data. */
export function close(ring: Ring, now: number): Ring {
  return mapKeys({ ...ring, closed: true }, (key) => revoked(key, now));
}

export function revokedPrints(ring: Ring): string[] {
  return ring.keys
    .filter((key) => key.status === 'revoked')
    .flatMap((key) => [printOf(key), key.barePrint].filter((print) => print !== undefined));
}

/** Whether a given key has one of these fingerprints, in any of its forms. */
export function isAmong({ fingerprint, secret }: Material, prints: ReadonlySet<string>): boolean {
  if (fingerprint === undefined) return false;
  const own = secret?.type === 'secret' ? printsOfSecret(secret) : [fingerprint];
  return own.some((print) => prints.has(print));
}

/** Revokes the keys that have the material of a revoked one. */
export function revokeTwins(ring: Ring, prints: ReadonlySet<string>, now: number): Ring {
  if (prints.size === 0 || guardsData(ring)) return ring;
  const isTwin = (key: Key): boolean => prints.has(printOf(key) ?? '') || isAmong(key, prints);
  return mapKeys(ring, (key) => (isTwin(key) ? revoked(key, now) : key));
}

/** Ends a data key, and with it all that it encrypted. */
export function destroy(ring: Ring, now: number, kid: string): Ring {
  const target = ring.keys.find((key) => key.kid === kid);
  if (!target) throw new Error(`There is no data key ${showKid(kid)}.`);
  if (isDead(target)) return ring;
  if (target.status !== 'deprecated') {
    throw new Error(`The key is ${target.status}. Rotate and re-encrypt before you destroy it.`);
  }
  return mapKeys(ring, (key) => (key === target ? revoked(key, now) : key));
}
