import type { FoundKey } from '../keys/jwk.js';
import { KeySet, type KeySource, VerifyingKey } from '../keys/key-set.js';
import { type Log, messageOf } from '../ring/log.js';
import { coalesce, pacedQueue } from '../ring/timing.js';
import { discoverJwksUri, fetchKeys, type IssuerSettings } from './fetch-keys.js';

/** How often the keys are fetched, and so how long a key that the issuer withdrew still passes. */
const REFRESH_INTERVAL = 60_000;
/** How long the last good keys serve when none can be fetched. */
const MAX_STALENESS = 24 * 60 * 60 * 1000;
/** The least time between two fetches. */
const FETCH_GAP = 1000;

const NO_KEYS = new KeySet([]);

/** Another service's keys, from its JWKS. */
export class RemoteIssuer implements KeySource {
  readonly reload = coalesce(() => this.#fetch(), pacedQueue(FETCH_GAP));
  readonly #log: Log;
  #keys = NO_KEYS;
  #fetchedAt = 0;
  #discovered: string | undefined;
  #failing = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readonly settings: IssuerSettings,
    log: Log,
  ) {
    this.#log = log;
  }

  get keys(): KeySet {
    return Date.now() - this.#fetchedAt < MAX_STALENESS ? this.#keys : NO_KEYS;
  }

  /** Fetches in the background, now and from now on. An issuer that is down stops no start. */
  keepFresh(): void {
    this.reload().catch(() => undefined);
    this.#timer = setTimeout(() => this.keepFresh(), REFRESH_INTERVAL).unref();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  async #fetch(): Promise<void> {
    const { issuer, jwksUri } = this.settings;
    try {
      const found = await fetchKeys(
        jwksUri ?? (this.#discovered ??= await discoverJwksUri(issuer)),
      );
      this.#keys = new KeySet(found.map((each) => this.#verifyingKey(each)));
      this.#fetchedAt = Date.now();
      if (this.#failing) this.#log.log(`The keys of ${issuer} can be fetched again.`);
      this.#failing = false;
    } catch (error) {
      if (!this.#failing)
        this.#log.error(`Cannot fetch the keys of ${issuer}. ${messageOf(error)}`);
      this.#failing = true;
      this.#discovered = undefined;
      throw error;
    }
  }

  /** A key that has not changed keeps its identity, and so its cached tokens. */
  #verifyingKey({ kid, key, alg }: FoundKey): VerifyingKey {
    const same = this.#keys
      .named(kid)
      .find((old) => old.alg === (alg ?? null) && old.key.equals(key));
    return same ?? new VerifyingKey(kid, key, alg ?? null, { only: this.settings.algorithms });
  }
}
