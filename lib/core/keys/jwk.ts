import {
  createHash,
  createPrivateKey,
  createPublicKey,
  createSecretKey,
  type JsonWebKey,
  type KeyObject,
} from 'node:crypto';
import { type Algorithm, algorithmsFor, isAlgorithm } from './algorithms.js';
import { MlDsaKey } from './ml-dsa.js';

/** A key as it was found, with what its source says about it. */
export interface FoundKey {
  readonly key: KeyObject;
  readonly kid?: string;
  readonly alg?: Algorithm;
}

function toKeyObject(jwk: JsonWebKey): KeyObject {
  if (jwk.kty === 'oct') return createSecretKey(jwk.k ?? '', 'base64url');
  if (jwk.kty === 'AKP') return MlDsaKey.fromJwk(jwk);
  const input = { key: jwk, format: 'jwk' } as const;
  return jwk.d === undefined ? createPublicKey(input) : createPrivateKey(input);
}

/** Undefined for a JWK that is damaged, or is not for a signature algorithm that we have. */
export function fromJwk(value: unknown): FoundKey | undefined {
  try {
    const { kid, alg, use = 'sig', key_ops: uses = ['verify'] } = value as JsonWebKey;
    if (use !== 'sig' || !(uses as string[]).some((op) => op === 'sign' || op === 'verify')) return;
    if (alg !== undefined && !isAlgorithm(alg)) return;
    const key = toKeyObject(value as JsonWebKey);
    if (key.symmetricKeySize === 0 || algorithmsFor(key, alg ?? null).length === 0) return;
    return { key, alg, kid: typeof kid === 'string' && kid ? kid : undefined };
  } catch {
    return;
  }
}

/** RFC 7638. Node exports exactly the members that the hash covers. */
export function thumbprint(publicKey: KeyObject): string {
  const jwk = publicKey.export({ format: 'jwk' });
  const canonical = JSON.stringify(jwk, Object.keys(jwk).sort());
  return createHash('sha256').update(canonical).digest('base64url');
}
