// Finding the trusted key that signed a token.
import type { Json } from '../common/json.js';
import { ALGORITHMS } from '../keys/algorithms.js';
import type { KeySource, VerifyingKey } from '../keys/key-set.js';
import type { ClaimRules } from './claims.js';
import type { ParsedToken } from './compact.js';
import { nestedIn } from './copy-json.js';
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
  /** The claims that hold an object or an array, found once so that no request has to look. */
  readonly nested: readonly string[];
  /** Whether its values have met the rules of its trust. Neither ever changes. */
  meetsTrust: boolean;
  /** The version of the deny list that last let it pass. */
  clearedIn: number;
}

function proofOf(trust: Trust, key: VerifyingKey, claims: Json): Proof {
  return { trust, key, claims, nested: nestedIn(claims), meetsTrust: false, clearedIn: 0 };
}

export function isLive({ trust, key }: Proof, now: number): boolean {
  return trust.source.keysAt(now).has(key);
}

const isOwn = ({ issuer }: Trust): boolean => issuer === undefined;

/** Binds keys to their issuer: another service's keys serve its name alone, and ours the rest. */
export function trustsFor(iss: unknown, trusted: readonly Trust[]): readonly Trust[] {
  if (trusted.every(isOwn)) return trusted;
  return iss !== undefined && trusted.some(({ issuer }) => issuer === iss)
    ? trusted.filter(({ rules }) => rules.issuer?.includes(iss as string))
    : trusted.filter(isOwn);
}

/** Returns at once where it can. It waits for the thread pool, and for a reload if no key fits. */
export function prove(token: ParsedToken, trusted: readonly Trust[]): Proof | Promise<Proof> {
  if (ALGORITHMS[token.alg].verifyAside) return proveAside(token, trusted);
  return findProof(token, trusted) ?? reloadAndProve(token, trusted);
}

/** Never waits. An unknown key is refused, and reloaded for the next time. */
export function proveNow(token: ParsedToken, trusted: readonly Trust[]): Proof {
  const proof = findProof(token, trusted);
  if (proof) return proof;
  const refusal = refusalByKid(token, trusted);
  if (!refusal) void reloadAll(trusted);
  throw refusal ?? unknownKey();
}

function findProof(token: ParsedToken, trusted: readonly Trust[]): Proof | undefined {
  const { alg, kid, claims, signedData, signature } = token;
  for (const trust of trusted) {
    for (const key of trust.source.keys.candidates(kid)) {
      if (key.formThatVerifies(alg, signedData, signature)) {
        return proofOf(trust, key, claims);
      }
    }
  }
  return undefined;
}

async function proveAside(token: ParsedToken, trusted: readonly Trust[]): Promise<Proof> {
  const { alg, kid, claims, signedData, signature } = token;
  const tried = trusted.map(({ source }) => source.keys);
  for (const trust of trusted) {
    for (const key of trust.source.keys.candidates(kid)) {
      if (!(await key.verifiesAside(alg, signedData, signature))) continue;
      const proof = proofOf(trust, key, claims);
      // The key may have been revoked while the thread pool had it.
      if (isLive(proof, Date.now())) return proof;
    }
  }
  // A key that arrived in the meantime has not been tried, and must not count as one that failed.
  const isStale = trusted.some(({ source }, index) => source.keys !== tried[index]);
  return (isStale && findProof(token, trusted)) || reloadAndProve(token, trusted);
}

/** For a token that no key at hand has verified. */
async function reloadAndProve(token: ParsedToken, trusted: readonly Trust[]): Promise<Proof> {
  const refusal = refusalByKid(token, trusted);
  if (refusal) throw refusal;
  const isFresh = await reloadAll(trusted);
  const proof = findProof(token, trusted);
  if (proof) return proof;
  const failure = new TokenError('SECRET_FETCH_FAILURE', 'The keys cannot be read now. Try again.');
  throw refusalByKid(token, trusted) ?? (isFresh ? unknownKey() : failure);
}

/** A token that names a key we know has had its chance: no reload can help it. */
function refusalByKid({ kid }: ParsedToken, trusted: readonly Trust[]): TokenError | undefined {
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
async function reloadAll(trusted: readonly Trust[]): Promise<boolean> {
  const reads = await Promise.allSettled(trusted.map(({ source }) => source.reload()));
  return reads.every((read) => read.status === 'fulfilled');
}

function unknownKey(): TokenError {
  return invalid('The token is not signed by a trusted key.');
}
