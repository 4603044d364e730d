import { LRUCache } from 'lru-cache';
import { ALGORITHMS } from '../keys/algorithms.js';
import type { VerifyingKey } from '../keys/key-set.js';
import { checkClaims, type ClaimRules, type Claims } from './claims.js';
import { checkLength, copyJson, type Json, parseToken } from './compact.js';
import {
  isLive,
  type Proof,
  proveNow,
  proveOrReload,
  refusalByKid,
  reloadAll,
  reloadAndProve,
  type Trust,
  trustsFor,
  unknownKey,
} from './proof.js';
import { keyStates, TokenError } from './token-error.js';

export interface Verified {
  readonly claims: Claims;
  readonly key: VerifyingKey;
}

export interface DenyList {
  /** Above zero, and changes whenever the list grows. */
  readonly version: number;
  denies(token: string, claims: Json): boolean;
}

const CACHE_BYTES = 16 * 1024 * 1024;

/** Verifies tokens, and remembers the signatures that it has checked. */
export class Verifier {
  /** Hears of each result: 'valid' or an error code, and the status of the token's key. */
  observer: ((result: string, keyState: string) => void) | undefined;
  denyList: DenyList | undefined;
  readonly #proofs: LRUCache<string, Proof> | undefined;

  constructor(cacheEntries: number | false) {
    if (cacheEntries === false) return;
    this.#proofs = new LRUCache({
      max: cacheEntries,
      maxSize: CACHE_BYTES,
      // The token, and an estimate for its parsed claims.
      sizeCalculation: (_proof, token) => 4 * token.length,
    });
  }

  /** Returns or throws at once, unless it waits for the thread pool or for the keys to be reloaded. */
  verify(
    token: string,
    trusted: readonly Trust[],
    rules?: ClaimRules,
  ): Verified | Promise<Verified> {
    try {
      const result = this.#verify(token, trusted, rules);
      return result instanceof Promise && this.observer ? result.catch(this.#refused) : result;
    } catch (error) {
      return this.#refused(error);
    }
  }

  /** For callers that cannot wait: an unknown key is refused, and reloaded for the next time. */
  verifyNow(token: string, trusted: readonly Trust[], rules?: ClaimRules): Verified {
    try {
      return this.#verifyNow(token, trusted, rules);
    } catch (error) {
      return this.#refused(error);
    }
  }

  #verify(
    token: string,
    trusted: readonly Trust[],
    rules?: ClaimRules,
  ): Verified | Promise<Verified> {
    const remembered = this.#remembered(token, trusted);
    if (remembered) return this.#accept(token, remembered, rules);
    const parsed = parseToken(token);
    const eligible = trustsFor(parsed.claims.iss, trusted);
    const finish = (proof: Proof): Verified =>
      this.#accept(token, this.#remember(token, proof), rules);
    if (ALGORITHMS[parsed.alg].verifyAside) return proveOrReload(parsed, eligible).then(finish);
    const proof = proveNow(parsed, eligible);
    return proof ? finish(proof) : reloadAndProve(parsed, eligible).then(finish);
  }

  #verifyNow(token: string, trusted: readonly Trust[], rules?: ClaimRules): Verified {
    const remembered = this.#remembered(token, trusted);
    if (remembered) return this.#accept(token, remembered, rules);
    const parsed = parseToken(token);
    const eligible = trustsFor(parsed.claims.iss, trusted);
    const proof = proveNow(parsed, eligible);
    if (proof) return this.#accept(token, this.#remember(token, proof), rules);
    const refusal = refusalByKid(parsed, eligible);
    if (!refusal) void reloadAll(eligible);
    throw refusal ?? unknownKey();
  }

  #remembered(token: string, trusted: readonly Trust[]): Proof | undefined {
    checkLength(token);
    const proof = this.#proofs?.get(token);
    return proof && trusted.includes(proof.trust) && isLive(proof) ? proof : undefined;
  }

  #remember(token: string, proof: Proof): Proof {
    this.#proofs?.set(token, proof);
    return proof;
  }

  /** Every path that passes a token ends here. */
  #accept(token: string, proof: Proof, rules: ClaimRules | undefined): Verified {
    const { trust, key, claims } = proof;
    try {
      checkClaims(claims, rules ? { ...trust.rules, ...rules } : trust.rules, Date.now());
      const { denyList } = this;
      if (denyList && denyList.version !== proof.clearedIn) {
        if (denyList.denies(token, claims)) {
          throw new TokenError('TOKEN_REVOKED', 'The token is revoked.');
        }
        proof.clearedIn = denyList.version;
      }
    } catch (error) {
      keyStates.set(error as object, keyStateOf(proof));
      throw error;
    }
    this.observer?.('valid', keyStateOf(proof));
    return { claims: copyJson(claims), key };
  }

  readonly #refused = (error: unknown): never => {
    if (error instanceof TokenError) this.observer?.(error.code, keyStates.get(error) ?? 'unknown');
    throw error;
  };
}

function keyStateOf({ trust, key }: Proof): string {
  return trust.source.statusOf?.(key.kid ?? '') ?? 'remote';
}
