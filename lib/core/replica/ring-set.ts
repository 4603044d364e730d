import { messageOf } from '../common/log.js';
import { pacedQueue, settleAll, withTimeLimit } from '../common/timing.js';
import { limitsOf, STORE_TIME_LIMIT } from './key-store.js';
import { LiveRing, type RingContext, type RingSettings } from './live-ring.js';
import type { StoreAccess } from './ring-storage.js';

/** The rings of one app, on one store. */
export class RingSet {
  readonly #rings = new Map<string, LiveRing>();
  readonly #context: RingContext;
  #unwatch: (() => void) | undefined;

  constructor(context: Omit<RingContext, 'reloads'>) {
    this.#context = { ...context, reloads: pacedQueue(limitsOf(context.store).reloadGap) };
  }

  get access(): StoreAccess {
    return this.#context;
  }

  get all(): LiveRing[] {
    return [...this.#rings.values()];
  }

  get(name: string): LiveRing | undefined {
    return this.#rings.get(name);
  }

  /** Starts more rings. If one fails, all stop. */
  async add(settings: readonly RingSettings[]): Promise<LiveRing[]> {
    const rings = settings.map((ring) => new LiveRing(ring, this.#context));
    for (const ring of rings) this.#rings.set(ring.name, ring);
    try {
      // Nothing is written unless every ring can be read.
      await settleAll(rings.map((ring) => ring.open()));
      await settleAll(rings.map((ring) => ring.start(settings.map(({ name }) => name))));
      const made = rings.filter((ring) => ring.isNew).map(({ name }) => name);
      if (made.length > 0 && !this.#context.follow) {
        this.#context.reporter.log.log(`Made the first keys for ${made.join(', ')}.`);
      }
      // Again, since the place of a new ring may not have been there to watch.
      this.#unwatch?.();
      this.#unwatch = this.#context.store.watch?.((name) => this.get(name)?.poke());
      return rings;
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    this.#unwatch?.();
    this.#unwatch = undefined;
    await Promise.all(this.all.map((ring) => ring.stop()));
    await this.#context.reporter.flush();
    const closing = this.#context.store.close?.() ?? Promise.resolve();
    await withTimeLimit(closing, STORE_TIME_LIMIT).catch((error: unknown) =>
      this.#context.reporter.log.warn(`Cannot close the store: ${messageOf(error)}`),
    );
  }
}
