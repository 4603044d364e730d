import { LRUCache } from 'lru-cache';
import type { KeySource, VerifyingKey } from '../keys/key-set.js';
import { checkClaims, type ClaimRules, type Claims } from './claims.js';
import { checkLength, type ParsedToken, parseToken } from './compact.js';
import { invalid, TokenError } from './token-error.js';

/** A source of keys, and the rules for the tokens that they sign. */
export interface Trust {
  readonly source: KeySource;
  readonly rules: ClaimRules;
}

/** What is remembered of a good signature. The claims stay text, so each hit gets its own copy. */
interface Proof {
  readonly trust: Trust;
  readonly key: VerifyingKey;
  readonly claimsText: string;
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
  verify(token: string, trusted: readonly Trust[], rules?: ClaimRules): Claims | Promise<Claims> {
    const outcome = this.#withKnownKeys(token, trusted, rules);
    return 'claims' in outcome ? outcome.claims : this.#afterReload(token, outcome.stale, rules);
  }

  /** Uses only the keys at hand. */
  verifyNow(token: string, trusted: readonly Trust[], rules?: ClaimRules): Claims {
    const outcome = this.#withKnownKeys(token, trusted, rules);
    if ('claims' in outcome) return outcome.claims;
    throw unknownKey();
  }

  async #afterReload(token: string, stale: readonly Trust[], rules?: ClaimRules): Promise<Claims> {
    const reads = await Promise.allSettled(stale.map(({ source }) => source.reload()));
    const outcome = this.#withKnownKeys(token, stale, rules);
    if ('claims' in outcome) return outcome.claims;
    if (reads.every((read) => read.status === 'fulfilled')) throw unknownKey();
    throw new TokenError('SECRET_FETCH_FAILURE', 'The keys cannot be read now. Try again.');
  }

  #withKnownKeys(
    token: string,
    trusted: readonly Trust[],
    rules: ClaimRules | undefined,
  ): { claims: Claims } | { stale: readonly Trust[] } {
    checkLength(token);
    let claims: Claims;
    let proof = this.#proofs?.get(token);
    if (proof && trusted.includes(proof.trust) && proof.trust.source.keys.has(proof.key)) {
      claims = JSON.parse(proof.claimsText) as Claims;
    } else {
      const parsed = parseToken(token);
      proof = prove(parsed, trusted);
      if (!proof) {
        refuseIfKnown(parsed, trusted);
        return { stale: trusted };
      }
      // A copy, since the token may be a slice that keeps a whole Cookie header alive.
      this.#proofs?.set(Buffer.from(token, 'latin1').toString('latin1'), proof);
      claims = parsed.claims;
    }
    checkClaims(claims, rules ? { ...proof.trust.rules, ...rules } : proof.trust.rules, Date.now());
    return { claims };
  }
}

function prove(token: ParsedToken, trusted: readonly Trust[]): Proof | undefined {
  const { kid, alg, signedData, signature, claimsText } = token;
  for (const trust of trusted) {
    for (const key of trust.source.keys.candidates(kid)) {
      if (key.verifies(alg, signedData, signature)) return { trust, key, claimsText };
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

function unknownKey(): TokenError {
  return invalid('The token is not signed by a trusted key.');
}
