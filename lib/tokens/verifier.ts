import { LRUCache } from 'lru-cache';
import type { KeySource, VerifyingKey } from '../keys/key-set.js';
import { checkClaims, type ClaimRules, type Claims } from './claims.js';
import { checkLength, type ParsedToken, parseToken } from './compact.js';
import { invalid, TokenError } from './token-error.js';

/** A source of keys, and the rules for the tokens that they sign. */
export interface Trust {
  readonly source: KeySource;
  readonly rules: ClaimRules;
  /** Set for another service's keys, which are tried only on tokens that name it. */
  readonly issuer?: string;
}

/** What is remembered of a good signature. The claims stay text, so each hit gets its own copy. */
interface Proof {
  readonly trust: Trust;
  readonly key: VerifyingKey;
  readonly claimsText: string;
}

export interface Verified {
  readonly claims: Claims;
  readonly key: VerifyingKey;
}

const CACHE_BYTES = 16 * 1024 * 1024;

/** Verifies tokens, and remembers the signatures that it has checked. */
export class Verifier {
  readonly #proofs: LRUCache<string, Proof> | undefined;

  constructor(cacheEntries: number | false) {
    if (cacheEntries === false) return;
    this.#proofs = new LRUCache({
      max: cacheEntries,
      maxSize: CACHE_BYTES,
      sizeCalculation: (proof, token) => token.length + 2 * proof.claimsText.length,
    });
  }

  /** Returns or throws at once, unless the token's key is unknown and the keys must be reloaded. */
  verify(
    token: string,
    trusted: readonly Trust[],
    rules?: ClaimRules,
  ): Verified | Promise<Verified> {
    const outcome = this.#withKnownKeys(token, trusted, rules);
    return 'claims' in outcome ? outcome : this.#afterReload(token, outcome.stale, rules);
  }

  /** For callers that cannot wait: an unknown key is refused, and reloaded for the next time. */
  verifyNow(token: string, trusted: readonly Trust[], rules?: ClaimRules): Verified {
    const outcome = this.#withKnownKeys(token, trusted, rules);
    if ('claims' in outcome) return outcome;
    void reloadAll(outcome.stale);
    throw unknownKey();
  }

  async #afterReload(
    token: string,
    stale: readonly Trust[],
    rules?: ClaimRules,
  ): Promise<Verified> {
    const isFresh = await reloadAll(stale);
    const outcome = this.#withKnownKeys(token, stale, rules);
    if ('claims' in outcome) return outcome;
    if (isFresh) throw unknownKey();
    throw new TokenError('SECRET_FETCH_FAILURE', 'The keys cannot be read now. Try again.');
  }

  #withKnownKeys(
    token: string,
    trusted: readonly Trust[],
    rules: ClaimRules | undefined,
  ): Verified | { stale: readonly Trust[] } {
    checkLength(token);
    let claims: Claims;
    let proof = this.#proofs?.get(token);
    if (proof && trusted.includes(proof.trust) && proof.trust.source.keys.has(proof.key)) {
      claims = JSON.parse(proof.claimsText) as Claims;
    } else {
      const parsed = parseToken(token);
      const eligible = trustsFor(parsed.claims.iss, trusted);
      proof = prove(parsed, eligible);
      if (!proof) {
        refuseIfKnown(parsed, eligible);
        return { stale: eligible };
      }
      // A copy, since the token may be a slice that keeps a whole Cookie header alive.
      this.#proofs?.set(Buffer.from(token, 'latin1').toString('latin1'), proof);
      claims = parsed.claims;
    }
    const { trust, key } = proof;
    checkClaims(claims, rules ? { ...trust.rules, ...rules } : trust.rules, Date.now());
    return { claims, key };
  }
}

/** Binds keys to their issuer: another service's keys serve its name alone, and ours the rest. */
function trustsFor(iss: unknown, trusted: readonly Trust[]): readonly Trust[] {
  const isForeign = trusted.some(({ issuer }) => issuer !== undefined && issuer === iss);
  return trusted.filter(({ issuer, rules }) =>
    isForeign ? rules.issuer?.includes(iss as string) : issuer === undefined,
  );
}

function prove(token: ParsedToken, trusted: readonly Trust[]): Proof | undefined {
  const { kid, alg, signedData, signature, claimsText } = token;
  for (const trust of trusted) {
    for (const key of trust.source.keys.candidates(kid)) {
      if (key.formThatVerifies(alg, signedData, signature)) return { trust, key, claimsText };
    }
  }
  return undefined;
}

/** A token that names a key we know has had its chance: no reload can help it. */
function refuseIfKnown({ kid }: ParsedToken, trusted: readonly Trust[]): void {
  if (kid === undefined) return;
  for (const { source } of trusted) {
    const death = source.keys.dead.get(kid);
    if (death === 'revoked') throw new TokenError('TOKEN_REVOKED', "The token's key is revoked.");
    if (death === 'expired') throw invalid("The token's key has expired.");
    if (source.keys.named(kid).length > 0) throw invalid("The token's signature is not valid.");
  }
}

/** Whether every source could be read. */
async function reloadAll(trusted: readonly Trust[]): Promise<boolean> {
  const reads = await Promise.allSettled(trusted.map(({ source }) => source.reload()));
  return reads.every((read) => read.status === 'fulfilled');
}

function unknownKey(): TokenError {
  return invalid('The token is not signed by a trusted key.');
}
