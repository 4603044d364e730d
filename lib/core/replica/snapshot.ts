import { type KeyObject, type webcrypto } from 'node:crypto';
import { type Algorithm, ALGORITHMS } from '../keys/algorithms.js';
import { KeySet, VerifyingKey } from '../keys/key-set.js';
import type { Turn } from '../keys/likely-keys.js';
import { publicKeyOf, toCryptoKey } from '../keys/material.js';
import { signingForm } from '../keys/secret-forms.js';
import { expire, nextExpiry } from '../ring/expiry.js';
import {
  infoOf,
  isDead,
  isErased,
  type Key,
  type KeyInfo,
  retentionOf,
  type Ring,
  signerOf,
} from '../ring/ring.js';

export interface SigningKey {
  readonly kid: string;
  readonly alg: Algorithm;
  /** The private key or the secret. For a key at a provider, its public key. */
  readonly key: KeyObject;
  readonly cryptoKey: webcrypto.CryptoKey | undefined;
  /** The longest life of a token that the store's record of this key covers. */
  readonly retention: number;
}

/** What requests read. It never changes, and is replaced in one step. */
export interface Snapshot {
  readonly signer: SigningKey | undefined;
  /** The signing key first, then the newest. */
  readonly keys: KeySet;
  readonly info: ReadonlyMap<string, KeyInfo>;
  /** When a key in it expires. */
  readonly validUntil: number;
}

const cryptoKeys = new WeakMap<KeyObject, webcrypto.CryptoKey | undefined>();

/** Does what is asynchronous before a key can reach a snapshot: loading code, and WebCrypto imports. */
export async function prepareKeys(ring: Ring): Promise<void> {
  for (const { secret, alg, retired, status } of ring.keys.filter((key) => !isErased(key))) {
    if (alg) await ALGORITHMS[alg].load?.();
    if (secret && alg && (!retired || status === 'active') && !cryptoKeys.has(secret)) {
      cryptoKeys.set(secret, await toCryptoKey(secret, alg));
    }
  }
}

export function snapshotOf(known: Ring, now: number, previous?: Snapshot): Snapshot {
  const ring = expire(known, now);
  const signer = signerOf(ring);
  const live = ring.keys
    .filter((key) => key !== signer && !isDead(key))
    .reverse()
    .sort((a, b) => (b.deprecatedAt ?? 0) - (a.deprecatedAt ?? 0));
  const dead = new Map<string, 'expired' | 'revoked'>();
  for (const { kid, status } of ring.keys) {
    if (status === 'expired' || status === 'revoked') dead.set(kid, status);
  }
  // A key keeps its identity from one snapshot to the next, which keeps its cached tokens.
  const verifying = (signer ? [signer, ...live] : live).flatMap(
    (key) => previous?.keys.named(key.kid)[0] ?? verifyingKey(key) ?? [],
  );
  const turns = new Map<string, Turn>();
  for (const { kid, activatedAt, lent = false } of ring.keys) {
    turns.set(kid, { since: activatedAt ?? Infinity, lent });
  }
  return {
    signer: signer && signingKey(signer, ring),
    keys: new KeySet(verifying, dead, turns),
    info: new Map(ring.keys.map((key) => [key.kid, Object.freeze(infoOf(key))])),
    validUntil: nextExpiry(ring),
  };
}

/** A follower cannot give a retention back to a store that lost it, so it must not sign by it. */
export function withinStored(snapshot: Snapshot, stored: Ring | undefined): Snapshot {
  const { signer } = snapshot;
  const key = stored?.keys.find(({ kid }) => kid === signer?.kid);
  if (!stored || !signer || !key) return snapshot;
  const retention = Math.min(signer.retention, retentionOf(key, stored.policy));
  return { ...snapshot, signer: { ...signer, retention } };
}

function signingKey(signer: Key, { provider, policy }: Ring): SigningKey | undefined {
  const { kid, alg, secret, publicKey } = signer;
  const retention = retentionOf(signer, policy);
  if (provider !== undefined && alg && publicKey) {
    return { kid, alg, key: publicKeyOf(publicKey), cryptoKey: undefined, retention };
  }
  if (!secret || !alg) return undefined;
  return { kid, alg, key: signingForm(secret), cryptoKey: cryptoKeys.get(secret), retention };
}

function verifyingKey({ kid, alg, publicKey, secret, fingerprint }: Key): VerifyingKey | undefined {
  const key = publicKey === undefined ? secret : publicKeyOf(publicKey);
  return key && new VerifyingKey(kid, key, alg, { given: fingerprint !== undefined });
}
