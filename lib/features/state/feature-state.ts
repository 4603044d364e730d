import { randomUUID } from 'node:crypto';
import { OptionError } from '../../core/common/parse.js';
import { DAY, withTimeLimit } from '../../core/common/timing.js';
import type { Keyring } from '../../core/keyring.js';
import { failureIn, type KeyStore, STORE_TIME_LIMIT } from '../../core/replica/key-store.js';
import type { LiveRing } from '../../core/replica/live-ring.js';
import type { StateStore } from '../../core/replica/state-store.js';
import type { Feature } from '../../core/ring/contents.js';
import { SIGNING_RING, type StateUse } from '../../core/ring/ring.js';
import { openStore } from '../../stores/open-store.js';
import { SharedState } from './shared-state.js';
import { hasLost, markOf, problemsOf } from './state-checks.js';
import { SteadyClock } from './steady-clock.js';

const SWEEP_INTERVAL = 60_000;
const MODULES: Record<Feature, string> = {
  sessions: 'RefreshModule',
  tokenization: 'EncryptionModule',
  tenants: 'TenantsModule',
};

interface Place {
  readonly store: StateStore | undefined;
  readonly isApart: boolean;
  readonly close: () => Promise<void>;
}

async function placeOf(keyring: Keyring, named: KeyStore | string | undefined): Promise<Place> {
  const { settings, log } = keyring;
  const isApart = !!named && !settings.onlyInMemory && named !== settings.store;
  // As a follower, since a folder that cannot be written is for the state's own check.
  const own = isApart
    ? await openStore({ ...settings, store: named, role: 'follow' }, log)
    : undefined;
  const store = await (own ?? keyring.store).state?.();
  return { store, isApart, close: async () => own?.close?.() };
}

/** One feature's state in a running app. It is checked, listed in the signing ring, and swept. */
export class FeatureState extends SharedState {
  readonly clock = new SteadyClock(SWEEP_INTERVAL);
  readonly #store: StateStore;
  readonly #keyring: Keyring;
  readonly #signing: LiveRing | undefined;
  readonly #feature: Feature;
  readonly #isApart: boolean;
  #marking: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #cannotSweep = false;

  private constructor(store: StateStore, keyring: Keyring, feature: Feature, isApart: boolean) {
    super(store, keyring.log);
    this.#store = store;
    this.#keyring = keyring;
    this.#signing = keyring.rings.find(({ name }) => name === SIGNING_RING);
    this.#feature = feature;
    this.#isApart = isApart;
  }

  /** The state of `named`, or else of the store that holds the keys. It writes nothing there. */
  static async open(
    keyring: Keyring,
    named: KeyStore | string | undefined,
    feature: Feature,
  ): Promise<FeatureState> {
    const { store, isApart, close } = await placeOf(keyring, named);
    keyring.onClose(close);
    if (!store) {
      throw new OptionError(
        `${MODULES[feature]} store`,
        'this kind of store holds only keys. Set it to a postgres://, mysql://, mongodb://, redis:// or file: URL.',
      );
    }
    const state = new FeatureState(store, keyring, feature, isApart);
    await state.#start();
    return state;
  }

  /** Whether the feature has ever written there, as far as that can be seen now. */
  static async wasUsed(
    keyring: Keyring,
    named: KeyStore | string | undefined,
    feature: Feature,
  ): Promise<boolean> {
    try {
      const { store, close } = await placeOf(keyring, named);
      // A store object is closed once, by the feature's state.
      if (typeof named === 'string') keyring.onClose(close);
      return !!store && !!(await withTimeLimit(store.get(markOf(feature)), STORE_TIME_LIMIT));
    } catch {
      return false;
    }
  }

  isLost(): Promise<boolean> {
    return hasLost(this, this.#feature, this.#use);
  }

  get #use(): StateUse | undefined {
    return this.#signing?.known.state?.[this.#feature];
  }

  protected override wrote(): void {
    this.#marking ??= this.#mark().catch(() => (this.#marking = undefined));
  }

  async #start(): Promise<void> {
    const { settings, reporter } = this.#keyring;
    // A check that cannot be made has logged why, and is no reason to stop the start.
    const checking = problemsOf(this, this.#feature, this.#use, settings.role === 'rotate');
    for (const problem of await checking.catch(() => [])) reporter.warnOnce(problem, problem);
    await this.#list({ isStart: true }).catch(() => undefined);
    this.#keyring.onClose(() => {
      clearTimeout(this.#timer);
      return this.#marking;
    });
    if (settings.timers) this.#sweepLater();
  }

  /** The row comes first, so that no state is listed as written while it looks empty. */
  async #mark(): Promise<void> {
    // Tenants' keys outlast a lost list, and a revocation or a new master key would pass them by.
    if (this.#feature === 'tenants' && this.#use?.hasWritten) return;
    const key = markOf(this.#feature);
    await this.swap(key, undefined, { value: randomUUID(), expiresAt: null });
    await this.#list({ hasWritten: true });
  }

  async #list({ isStart = false, hasWritten = false }): Promise<void> {
    const known = this.#use;
    const [now, isApart] = [this.clock.now, this.#isApart];
    const isCurrent =
      known && now < known.seenAt + 7 * DAY && (!isStart || known.isApart === isApart);
    const use = isCurrent ? known : { seenAt: Math.max(now, (known?.seenAt ?? 0) + 1), isApart };
    await this.#signing?.list({ state: { [this.#feature]: { ...use, hasWritten } } });
  }

  #sweepLater(): void {
    this.#timer = setTimeout(() => {
      this.#sweepLater();
      this.clock.tick();
      this.#list({}).catch(() => undefined);
      void this.#sweep();
    }, SWEEP_INTERVAL).unref();
  }

  async #sweep(): Promise<void> {
    try {
      await this.#store.sweep(this.clock.now);
      this.#cannotSweep = false;
    } catch (error) {
      if (!this.#cannotSweep) {
        this.#keyring.log.warn(`Cannot remove expired state: ${failureIn(this.#store, error)}`);
      }
      this.#cannotSweep = true;
    }
  }
}
