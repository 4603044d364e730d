import type { webcrypto } from 'node:crypto';
import type { JWTVerifyGetKey } from 'jose';
import type { Algorithm } from '../../core/keys/algorithms.js';
import type { KeySource, VerifyingKey } from '../../core/keys/key-set.js';
import { toCryptoKey } from '../../core/keys/material.js';
import { parseToken, readHeader } from '../../core/tokens/compact.js';

/** A token as jose hands it to a key resolver. */
type Segments = Parameters<JWTVerifyGetKey>[1];

/** The one key that jose should check the signature with, reloading if need be. */
async function findKey(
  source: KeySource,
  header: Record<string, unknown>,
  token: () => string,
): Promise<VerifyingKey | undefined> {
  const { alg, kid } = readHeader(header);
  const find = (): VerifyingKey | undefined => {
    const [named] = kid === undefined ? [] : source.keys.named(kid);
    if (named) return named.algorithms.includes(alg) ? named : undefined;
    const candidates = source.keys.candidates(kid);
    if (candidates.length === 0) return undefined;
    const { signedData, signature } = parseToken(token());
    return candidates.find((key) => key.formThatVerifies(alg, signedData, signature));
  };
  const found = find();
  if (found || (kid !== undefined && source.keys.dead.has(kid))) return found;
  await source.reload();
  return find();
}

/** jose is ESM only, so it is loaded here, where the caller is known to be running it. */
async function noMatchingKey(): Promise<Error> {
  const errors = await import('jose/errors');
  return new errors.JWKSNoMatchingKey();
}

/** A resolver for jose's `jwtVerify`. */
export function keyResolver(source: () => KeySource): JWTVerifyGetKey {
  const imported = new WeakMap<VerifyingKey, Map<Algorithm, webcrypto.CryptoKey | undefined>>();
  return async (header, token?: Segments) => {
    const compact = (): string => [token?.protected, token?.payload, token?.signature].join('.');
    const found = await findKey(source(), header, compact).catch(() => undefined);
    if (!found) throw await noMatchingKey();
    const alg = header.alg as Algorithm;
    const byAlgorithm =
      imported.get(found) ?? new Map<Algorithm, webcrypto.CryptoKey | undefined>();
    imported.set(found, byAlgorithm);
    if (!byAlgorithm.has(alg)) byAlgorithm.set(alg, await toCryptoKey(found.key, alg));
    return byAlgorithm.get(alg) ?? found.key.export({ format: 'jwk' });
  };
}
