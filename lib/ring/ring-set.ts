import { type KeyStore, limitsOf, STORE_TIME_LIMIT } from './key-store.js';
import { LiveRing, type RingContext, type RingSettings } from './live-ring.js';
import { messageOf } from './log.js';
import { pacedQueue, withTimeLimit } from './timing.js';

/** The rings of one app, on one store. */
export class RingSet {
  readonly #rings: ReadonlyMap<string, LiveRing>;
  readonly #context: RingContext;
  #unwatch: (() => void) | undefined;

  constructor(settings: readonly RingSettings[], context: Omit<RingContext, 'reloads'>) {
    this.#context = { ...context, reloads: pacedQueue(limitsOf(context.store).reloadGap) };
    this.#rings = new Map(settings.map((ring) => [ring.name, new LiveRing(ring, this.#context)]));
  }

  get store(): KeyStore {
    return this.#context.store;
  }

  get all(): LiveRing[] {
    return [...this.#rings.values()];
  }

  get(name: string): LiveRing | undefined {
    return this.#rings.get(name);
  }

  async start(): Promise<void> {
    try {
      // Nothing is written unless every ring can be read.
      await settleAll(this.all.map((ring) => ring.open()));
      await settleAll(this.all.map((ring) => ring.start([...this.#rings.keys()])));
      this.#unwatch = this.#context.store.watch?.((name) => this.get(name)?.poke());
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

/** Like `Promise.all`, but nothing is left running when it rejects. */
export async function settleAll(tasks: readonly Promise<void>[]): Promise<void> {
  await Promise.allSettled(tasks);
  await Promise.all(tasks);
}
