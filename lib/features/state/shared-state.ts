import { type Log, messageOf } from '../../core/common/log.js';
import { OptionError } from '../../core/common/parse.js';
import { withTimeLimit } from '../../core/common/timing.js';
import type { Keyring } from '../../core/keyring.js';
import { type KeyStore, STORE_TIME_LIMIT } from '../../core/replica/key-store.js';
import type { LogPage, Row, StateStore } from '../../core/replica/state-store.js';
import { TokenError } from '../../core/tokens/token-error.js';
import { openStore } from '../../stores/open-store.js';

const SWEEP_INTERVAL = 60_000;

/** A state store in use: each call is limited in time and fails closed, and expired rows are swept. */
export class SharedState {
  readonly #state: StateStore;
  readonly #log: Log;
  #timer: NodeJS.Timeout | undefined;
  #isFailing = false;

  private constructor(state: StateStore, log: Log) {
    this.#state = state;
    this.#log = log;
  }

  /** The state of `store`, or else of the store that holds the keys. */
  static async open(
    keyring: Keyring,
    store: KeyStore | string | undefined,
    option: string,
  ): Promise<SharedState> {
    const { settings, log } = keyring;
    const own =
      store && !settings.onlyInMemory ? await openStore({ ...settings, store }, log) : undefined;
    if (own && own !== keyring.store) keyring.onClose(() => own.close?.());
    const state = await (own ?? keyring.store).state?.();
    if (!state) {
      throw new OptionError(
        option,
        'this kind of store holds only keys. Set it to a postgres://, redis:// or file: URL.',
      );
    }
    const shared = new SharedState(state, log);
    keyring.onClose(() => clearTimeout(shared.#timer));
    if (settings.timers) shared.#sweepLater();
    return shared;
  }

  get(key: string): Promise<string | undefined> {
    return this.#call(this.#state.get(key));
  }

  swap(key: string, expected: string | undefined, next: Row | undefined): Promise<boolean> {
    return this.#call(this.#state.swap(key, expected, next));
  }

  append(entry: string, expiresAt: number): Promise<void> {
    return this.#call(this.#state.append(entry, expiresAt));
  }

  readLog(cursor: unknown): Promise<LogPage> {
    return this.#call(this.#state.readLog(cursor));
  }

  watch(onChange: () => void): (() => void) | undefined {
    return this.#state.watch?.(onChange);
  }

  #sweepLater(): void {
    this.#timer = setTimeout(() => {
      this.#sweepLater();
      this.#state
        .sweep(Date.now())
        .catch((error: unknown) =>
          this.#log.warn(`Cannot remove expired state: ${messageOf(error)}`),
        );
    }, SWEEP_INTERVAL).unref();
  }

  async #call<T>(work: Promise<T>): Promise<T> {
    try {
      const result = await withTimeLimit(work, STORE_TIME_LIMIT);
      this.#isFailing = false;
      return result;
    } catch (error) {
      if (!this.#isFailing) this.#log.error(`Cannot reach the shared state: ${messageOf(error)}`);
      this.#isFailing = true;
      throw new TokenError('SECRET_FETCH_FAILURE', 'The store cannot be reached now. Try again.');
    }
  }
}
