import {
  createPrivateKey,
  createPublicKey,
  createSecretKey,
  type JsonWebKey,
  type KeyObject,
} from 'node:crypto';
import { digest } from '../common/digest.js';
import { show } from '../common/parse.js';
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

/** A member of a JWKS that gives no key. */
export interface SkippedKey {
  /** Names the member and the cause, and quotes no key material. */
  readonly message: string;
  /** Such a key is in order, where its owner encrypts too. */
  readonly isForOtherUse: boolean;
}

const OTHER_USE = 'is not for signatures';

/** The key, or why there is none. */
function readJwk(value: unknown): FoundKey | string {
  try {
    // Some serializers write null for a member that is absent.
    const members = Object.entries(value as JsonWebKey).filter(([, member]) => member !== null);
    const jwk: JsonWebKey = Object.fromEntries(members);
    const { kid, alg, use = 'sig', key_ops: uses = ['verify'] } = jwk;
    const signs = (uses as string[]).some((op) => op === 'sign' || op === 'verify');
    if (use !== 'sig' || !signs) return OTHER_USE;
    if (alg !== undefined && !isAlgorithm(alg)) return `has an unknown alg, ${show(alg)}`;
    const key = toKeyObject(jwk);
    if (key.symmetricKeySize === 0) return 'is empty';
    if (algorithmsFor(key, null).length === 0) return 'is too weak, or of an unknown kind';
    if (algorithmsFor(key, alg ?? null).length === 0) return `does not fit its alg, ${show(alg)}`;
    return { key, alg, kid: typeof kid === 'string' && kid ? kid : undefined };
  } catch {
    return 'is damaged';
  }
}

/** Every member of a JWKS, as a key or as the reason that it is none. */
export function fromJwks(members: readonly unknown[]): {
  found: FoundKey[];
  skipped: SkippedKey[];
} {
  const results = members.map(readJwk);
  const skipped = results.flatMap((result, index) => {
    if (typeof result !== 'string') return [];
    const { kid } = (members[index] ?? {}) as { kid?: unknown };
    const name = typeof kid === 'string' && kid ? show(kid) : `number ${index + 1}`;
    return { message: `the key ${name} ${result}`, isForOtherUse: result === OTHER_USE };
  });
  return { found: results.filter((result) => typeof result !== 'string'), skipped };
}

/** RFC 7638. Node exports exactly the members that the hash covers. */
export function thumbprint(publicKey: KeyObject): string {
  const jwk = publicKey.export({ format: 'jwk' });
  return digest(JSON.stringify(jwk, Object.keys(jwk).sort()));
}
