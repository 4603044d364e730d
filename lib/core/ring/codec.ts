import { type KeyObject } from 'node:crypto';
import { canonicalJson } from '../common/json.js';
import { evidentAlgorithm } from '../keys/algorithms.js';
import { secretFromBytes, secretToBytes, publicKeyOf } from '../keys/material.js';
import { FORMAT_VERSION, RESTORE, type StoredKey, type StoredRing } from './document.js';
import type { Key, Ring } from './ring.js';

/** A document as a ring. `blank` says what the ring is where the document does not. */
export function decode(stored: StoredRing, blank: Ring, known: Ring): Ring {
  const held = new Map(known.keys.map((key) => [key.kid, key.secret]));
  return {
    revision: stored.revision,
    prunedThrough: stored.prunedThrough,
    shared: blank.shared,
    historyLimit: blank.historyLimit,
    lease: stored.lease,
    unfinished: stored.unfinished,
    rings: stored.rings,
    policy: stored.policy ?? blank.policy,
    keys: stored.keys.map((key) => ({
      ...key,
      // nestjs-jwks 0.2 stored no algorithm.
      alg: key.alg ?? (key.publicKey ? evidentAlgorithm(publicKeyOf(key.publicKey)) : null),
      // Parsing a private key is slow, and a kid never changes its key.
      secret: blank.shared && key.secret ? (held.get(key.kid) ?? parseSecret(key)) : undefined,
    })),
  };
}

function parseSecret({ kid, secret = '', publicKey }: StoredKey): KeyObject {
  try {
    return secretFromBytes(Buffer.from(secret, 'base64url'), publicKey !== undefined);
  } catch {
    throw new Error(`the private key of ${JSON.stringify(kid)} is damaged. ${RESTORE}`);
  }
}

function toStored(ring: Ring, text: (secret: KeyObject) => string): StoredRing {
  const record = ({ secret, retired, ...key }: Key): StoredKey => ({
    ...key,
    retired: retired || undefined,
    secret: ring.shared && secret ? text(secret) : undefined,
  });
  const { shared, historyLimit, keys, ...rest } = ring;
  return { version: FORMAT_VERSION, ...rest, rings: [...ring.rings], keys: keys.map(record) };
}

/** A ring as a document. Private parts go in only when the ring is shared. */
export function encode(ring: Ring): StoredRing {
  return toStored(ring, (secret) => secretToBytes(secret).toString('base64url'));
}

/** Whether a store that holds one of these has nothing to learn from the other. */
export function storesTheSame(a: Ring, b: Ring): boolean {
  const outline = (ring: Ring): string => canonicalJson(toStored(ring, () => 'held'));
  return outline(a) === outline(b);
}
