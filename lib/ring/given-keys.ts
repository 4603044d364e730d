// Keys and secrets that the user brings in the options. Pure, like the lifecycle.
import { fingerprintOf, type Material } from '../keys/material.js';
import { activate, deprecate, publish } from './lifecycle.js';
import { type Key, mapKeys, type Ring } from './ring.js';

export interface GivenKey {
  /** The option that it came from, for messages. */
  readonly option: string;
  readonly material: Material;
  /** Whether it signs until its first rotation. */
  readonly sign: boolean;
  /** When a key that does not sign expires. Default: the retention, from the day it is added. */
  readonly verifyUntil?: number;
}

/** The record of a given key, dead or alive, if the ring has held it. */
export function recordOf(ring: Ring, { material }: GivenKey): Key | undefined {
  return ring.keys.find(
    (key) =>
      (key.fingerprint ?? (key.secret && fingerprintOf(key.secret))) === material.fingerprint,
  );
}

/** Adds the given keys that the ring has never held. */
export function addGiven(start: Ring, given: readonly GivenKey[], now: number): Ring {
  return given.reduce((ring, entry) => {
    if (recordOf(ring, entry)) return ring;
    const { kid } = entry.material;
    const added = publish(ring, entry.material, now);
    if (entry.sign) return activate(added, kid, now);
    const expiresAt = entry.verifyUntil ?? now + ring.policy.retention;
    return mapKeys(added, (key) =>
      key.kid === kid ? { ...deprecate(key, now), expiresAt, retired: true } : key,
    );
  }, start);
}
