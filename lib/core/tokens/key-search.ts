import { ALGORITHMS } from '../keys/algorithms.js';
import type { KeySource, VerifyingKey } from '../keys/key-set.js';
import { isPoolWorthIt } from '../keys/thread-pool.js';
import type { ParsedToken } from './compact.js';
import { isLive, type Proof, proofOf, type Trust } from './proof.js';
import { PRICE, type SearchBudget } from './search-budget.js';

/**
 * The search for the key of one token, among the keys at hand: the likely ones, and then the rest
 * if the budget allows. It can be run again after a reload, and tries no key twice.
 */
export class KeySearch {
  /** Made at the first failure, which the usual token never has. */
  #failed: Set<VerifyingKey> | undefined;

  constructor(
    readonly token: ParsedToken,
    readonly trusted: readonly Trust[],
    private readonly budgetOf: (source: KeySource) => SearchBudget,
  ) {}

  /** Whether the budget kept it from a key that may have signed the token. */
  get wasCutShort(): boolean {
    return this.trusted.some((trust) => this.#priceOfRest(trust) > 0);
  }

  /** On the thread pool, where that pays. With no `kid`, there may be many keys to try. */
  run(): Proof | undefined | Promise<Proof | undefined> {
    const { alg, kid } = this.token;
    if (!ALGORITHMS[alg].verifyAside) return this.runNow();
    if (kid === undefined) return this.#runAside();
    const hasKey = this.trusted.some((trust) => this.#likely(trust).length > 0);
    return hasKey && isPoolWorthIt() ? this.#runAside() : this.runNow();
  }

  runNow(): Proof | undefined {
    const likely = this.#tryLikely();
    if (likely) return likely;
    for (const trust of this.trusted) {
      const search = (): Proof | undefined => this.#try(trust, this.#all(trust));
      const price = this.#priceOfRest(trust);
      const proof = price > 0 && this.budgetOf(trust.source).spend(price, search);
      if (proof) return proof;
    }
    return undefined;
  }

  async #runAside(): Promise<Proof | undefined> {
    for (const trust of this.trusted) {
      const proof = await this.#tryAside(trust, this.#likely(trust));
      if (proof) return proof;
    }
    for (const trust of this.trusted) {
      const search = (): Promise<Proof | undefined> => this.#tryAside(trust, this.#all(trust));
      const price = this.#priceOfRest(trust);
      const proof = price > 0 && (await this.budgetOf(trust.source).spendAside(price, search));
      if (proof) return proof;
    }
    // A key that arrived in the meantime must not count as one that failed.
    return this.#tryLikely();
  }

  #likely({ source }: Trust): readonly VerifyingKey[] {
    const { alg, kid, claims } = this.token;
    return kid === undefined ? source.keys.likely(alg, claims.iat) : source.keys.candidates(kid);
  }

  #all({ source }: Trust): readonly VerifyingKey[] {
    return source.keys.fitting(this.token.alg);
  }

  /** Zero if no other key may have signed the token. */
  #priceOfRest(trust: Trust): number {
    const { kid, alg } = this.token;
    if (kid !== undefined) return 0;
    const rest = this.#all(trust).filter((key) => !this.#failed?.has(key));
    return rest.length * (alg.startsWith('HS') ? PRICE.hmac : PRICE.signature);
  }

  #tryLikely(): Proof | undefined {
    for (const trust of this.trusted) {
      const proof = this.#try(trust, this.#likely(trust));
      if (proof) return proof;
    }
    return undefined;
  }

  #try(trust: Trust, keys: readonly VerifyingKey[]): Proof | undefined {
    const { alg, signedData, signature } = this.token;
    for (const key of keys) {
      if (this.#failed?.has(key)) continue;
      if (key.formThatVerifies(alg, signedData, signature)) return proofOf(trust, key, this.token);
      (this.#failed ??= new Set()).add(key);
    }
    return undefined;
  }

  async #tryAside(trust: Trust, keys: readonly VerifyingKey[]): Promise<Proof | undefined> {
    const { alg, signedData, signature } = this.token;
    for (const key of keys) {
      if (this.#failed?.has(key)) continue;
      if (await key.verifiesAside(alg, signedData, signature)) {
        const proof = proofOf(trust, key, this.token);
        // The key may have been revoked while the thread pool had it.
        if (isLive(proof, Date.now())) return proof;
      }
      (this.#failed ??= new Set()).add(key);
    }
    return undefined;
  }
}
