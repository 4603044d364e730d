import type { KeyObject } from 'node:crypto';
import { type Algorithm, ALGORITHMS, algorithmsFor } from './algorithms.js';
import { withoutLineEnd } from './material.js';

/** A public key or a secret, with the algorithms that it alone decides. */
export class VerifyingKey {
  readonly algorithms: readonly Algorithm[];
  /** A key from before this module, whose old tokens may carry any `kid`. */
  readonly given: boolean;
  readonly #forms: readonly KeyObject[];

  constructor(
    readonly kid: string | undefined,
    readonly key: KeyObject,
    readonly alg: Algorithm | null,
    { given = false, only }: { given?: boolean; only?: readonly Algorithm[] },
  ) {
    this.given = given;
    this.algorithms = algorithmsFor(key, alg).filter((name) => only?.includes(name) ?? true);
    this.#forms = [...new Set([withoutLineEnd(key), key])];
  }

  /** Undefined if the signature is not this key's. A secret with a line end has two forms. */
  formThatVerifies(alg: Algorithm, data: Buffer, signature: Buffer): KeyObject | undefined {
    if (!this.algorithms.includes(alg)) return undefined;
    return this.#forms.find((key) => ALGORITHMS[alg].verify(data, key, signature));
  }

  /** The same off the event loop. False for an algorithm that has no `verifyAside`. */
  verifiesAside(alg: Algorithm, data: Buffer, signature: Buffer): Promise<boolean> | false {
    if (!this.algorithms.includes(alg)) return false;
    return ALGORITHMS[alg].verifyAside?.(data, this.key, signature) ?? false;
  }
}

/** The keys that verify at one moment. It never changes. */
export class KeySet {
  readonly #byKid = new Map<string | undefined, VerifyingKey[]>();
  readonly #members: ReadonlySet<VerifyingKey>;
  readonly #given: readonly VerifyingKey[];

  constructor(
    readonly all: readonly VerifyingKey[],
    readonly dead: ReadonlyMap<string, 'expired' | 'revoked'> = new Map(),
  ) {
    for (const key of all) this.#byKid.set(key.kid, [...this.named(key.kid), key]);
    this.#members = new Set(all);
    this.#given = all.filter((key) => key.given);
  }

  has(key: VerifyingKey): boolean {
    return this.#members.has(key);
  }

  named(kid: string | undefined): readonly VerifyingKey[] {
    return this.#byKid.get(kid) ?? [];
  }

  /** The keys that may have signed a token with this `kid`. */
  candidates(kid: string | undefined): readonly VerifyingKey[] {
    if (kid === undefined) return this.all;
    return this.#byKid.get(kid) ?? (this.dead.has(kid) ? [] : this.#given);
  }
}

/** Where a verifier gets keys: one of our rings, or another issuer's JWKS. */
export interface KeySource {
  readonly keys: KeySet;
  /** The same, for a caller that has just read the clock. */
  keysAt(now: number): KeySet;
  /** Only our own rings know the status of a key. */
  statusOf?(kid: string): string | undefined;
  /** Resolves after a look that began after this call. Rejects when the source cannot be read. */
  reload(): Promise<void>;
}
