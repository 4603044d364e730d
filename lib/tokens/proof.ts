// Finding the trusted key that signed a token.
import type { KeySource, VerifyingKey } from '../keys/key-set.js';
import type { ClaimRules } from './claims.js';
import type { Json, ParsedToken } from './compact.js';
import { invalid, keyStates, TokenError } from './token-error.js';

/** A source of keys, and the rules for the tokens that they sign. */
export interface Trust {
  readonly source: KeySource;
  readonly rules: ClaimRules;
  /** Set for another service's keys, which are tried only on tokens that name it. */
  readonly issuer?: string;
}

/** What is remembered of a good signature. Nobody outside gets these claims, only copies. */
export interface Proof {
  readonly trust: Trust;
  readonly key: VerifyingKey;
  readonly claims: Json;
  /** The version of the deny list that last let it pass. */
  clearedIn: number;
}

export function isLive({ trust, key }: Proof): boolean {
  return trust.source.keys.has(key);
}

/** Binds keys to their issuer: another service's keys serve its name alone, and ours the rest. */
export function trustsFor(iss: unknown, trusted: readonly Trust[]): readonly Trust[] {
  const isForeign = trusted.some(({ issuer }) => issuer !== undefined && issuer === iss);
  return trusted.filter(({ issuer, rules }) =>
    isForeign ? rules.issuer?.includes(iss as string) : issuer === undefined,
  );
}

function candidates({ kid, claims }: ParsedToken, trusted: readonly Trust[]): Proof[] {
  const found: Proof[] = [];
  for (const trust of trusted) {
    for (const key of trust.source.keys.candidates(kid)) {
      found.push({ trust, key, claims, clearedIn: 0 });
    }
  }
  return found;
}

export function proveNow(token: ParsedToken, trusted: readonly Trust[]): Proof | undefined {
  const { alg, signedData, signature } = token;
  return candidates(token, trusted).find(({ key }) =>
    key.formThatVerifies(alg, signedData, signature),
  );
}

async function prove(token: ParsedToken, trusted: readonly Trust[]): Promise<Proof | undefined> {
  const { alg, signedData, signature } = token;
  for (const proof of candidates(token, trusted)) {
    // The key may have been revoked while the thread pool had it.
    if ((await proof.key.verifies(alg, signedData, signature)) && isLive(proof)) return proof;
  }
  return undefined;
}

export async function proveOrReload(token: ParsedToken, trusted: readonly Trust[]): Promise<Proof> {
  const tried = trusted.map(({ source }) => source.keys);
  const proof = await prove(token, trusted);
  if (proof) return proof;
  // A key that arrived in the meantime has not been tried, and must not count as one that failed.
  const isStale = trusted.some(({ source }, index) => source.keys !== tried[index]);
  return (isStale && proveNow(token, trusted)) || reloadAndProve(token, trusted);
}

/** For a token that no key at hand has verified. */
export async function reloadAndProve(
  token: ParsedToken,
  trusted: readonly Trust[],
): Promise<Proof> {
  const refusal = refusalByKid(token, trusted);
  if (refusal) throw refusal;
  const isFresh = await reloadAll(trusted);
  const proof = proveNow(token, trusted);
  if (proof) return proof;
  const failure = new TokenError('SECRET_FETCH_FAILURE', 'The keys cannot be read now. Try again.');
  throw refusalByKid(token, trusted) ?? (isFresh ? unknownKey() : failure);
}

/** A token that names a key we know has had its chance: no reload can help it. */
export function refusalByKid(
  { kid }: ParsedToken,
  trusted: readonly Trust[],
): TokenError | undefined {
  if (kid === undefined) return undefined;
  for (const { source } of trusted) {
    const death = source.keys.dead.get(kid);
    if (death) {
      const error =
        death === 'revoked'
          ? new TokenError('TOKEN_REVOKED', "The token's key is revoked.")
          : invalid("The token's key has expired.");
      keyStates.set(error, death);
      return error;
    }
    if (source.keys.named(kid).length > 0) return invalid("The token's signature is not valid.");
  }
  return undefined;
}

/** Whether every source could be read. */
export async function reloadAll(trusted: readonly Trust[]): Promise<boolean> {
  const reads = await Promise.allSettled(trusted.map(({ source }) => source.reload()));
  return reads.every((read) => read.status === 'fulfilled');
}

export function unknownKey(): TokenError {
  return invalid('The token is not signed by a trusted key.');
}
