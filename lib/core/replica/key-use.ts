/** What this process has done with a ring's keys, which the store cannot know. */
export class KeyUse {
  /** By `kid`, the latest expiry of the tokens that it signed. */
  readonly #signedUntil = new Map<string, number>();
  /** The keys that only this process holds, and that have neither signed nor been lent. */
  readonly #unused = new Set<string>();
  #hasLeft = false;

  get signedUntil(): ReadonlyMap<string, number> {
    return this.#signedUntil;
  }

  get unused(): ReadonlySet<string> {
    return this.#unused;
  }

  madeUnshared(kid: string): void {
    this.#unused.add(kid);
  }

  /** Returns whether the token outlives all that the key has signed so far. */
  signed(kid: string, until: number): boolean {
    if (this.#hasLeft && this.#unused.has(kid)) {
      throw new Error('The app has shut down, and its key has expired. Sign before you close it.');
    }
    this.#unused.delete(kid);
    if (until <= (this.#signedUntil.get(kid) ?? 0)) return false;
    this.#signedUntil.set(kid, until);
    return true;
  }

  /** From now on, an unused key is given up and must not sign. */
  leave(): void {
    this.#hasLeft = true;
  }

  /** After a merge, the ring has the expiries of all keys but the one that still signs. */
  merged(signer: string | undefined, dropped: readonly string[]): void {
    for (const kid of this.#signedUntil.keys()) {
      if (kid !== signer) this.#signedUntil.delete(kid);
    }
    for (const kid of this.#hasLeft ? [] : dropped) this.#unused.delete(kid);
  }
}
