import { messageOf } from '../common/log.js';
import { pacedQueue, settleAll, withTimeLimit } from '../common/timing.js';
import type { KeyProvider } from '../keys/key-provider.js';
import { guardsData, type Ring, SIGNING_RING } from '../ring/ring.js';
import { sizeWarning } from './forecast.js';
import { EVERY_RING, limitsOf, STORE_TIME_LIMIT } from './key-store.js';
import { LiveRing, type RingContext, type RingSettings } from './live-ring.js';
import type { Reporter } from './reporter.js';
import type { StoreAccess } from './ring-storage.js';
import { NOTES } from './speaker.js';
import { lostRing, noNotes, nothingToFollow } from './warnings.js';

type Context = RingContext & { readonly reporter: Reporter };

/** The rings of one app, on one store. */
export class RingSet {
  readonly #rings = new Map<string, LiveRing>();
  readonly #context: Context;
  readonly #providers = new Set<KeyProvider>();
  readonly #guests: ((name: string) => void)[] = [];
  #unwatch: (() => void) | undefined;

  constructor(context: Omit<Context, 'reloads'>) {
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

  /** Whether a feature runs rings outside the set. */
  get hasGuests(): boolean {
    return this.#guests.length > 0;
  }

  /** For a feature that runs rings of its own on this store. It hears of each that may have changed. */
  host(onChange: (name: string) => void): RingContext {
    this.#guests.push(onChange);
    return this.#context;
  }

  /** What a ring outside the set has revoked is revoked in these too. */
  learnFrom(ring: Ring): void {
    this.#context.revoked.learnFrom(ring);
  }

  /** Starts more rings. If one fails, all stop. */
  async add(settings: readonly RingSettings[]): Promise<LiveRing[]> {
    const rings = settings.map((ring) => new LiveRing(ring, this.#context));
    for (const ring of rings) this.#rings.set(ring.name, ring);
    for (const { provider } of settings) if (provider) this.#providers.add(provider);
    try {
      for (const ring of rings) ring.checkProtection();
      // Nothing is written unless every ring can be read.
      await settleAll(rings.map((ring) => ring.open()));
      await this.#checkListed(rings.filter((ring) => ring.isNew));
      await settleAll(rings.map((ring) => ring.start()));
      // Only now, so that a ring which is listed has been written.
      const names = rings.map(({ name }) => name).filter((name) => name !== SIGNING_RING);
      await this.get(SIGNING_RING)?.list({ rings: names });
      await this.#logStart(rings);
      const { speaker, log } = this.#context.reporter;
      if (rings.length > 0) {
        await speaker?.start().catch((error: unknown) => log.warn(noNotes(error)));
      }
      // Again, since the place of a new ring may not have been there to watch.
      this.#unwatch?.();
      this.#unwatch = this.#context.store.watch?.((name) => {
        if (name === EVERY_RING) for (const each of [speaker, ...this.all]) each?.poke();
        else (name === NOTES ? speaker : this.get(name))?.poke();
        for (const guest of this.#guests) guest(name);
      });
      return rings;
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async #logStart(rings: readonly LiveRing[]): Promise<void> {
    const { follow, reporter } = this.#context;
    const missing = rings.filter((ring) => ring.isNew).map(({ name }) => name);
    if (follow) {
      // A ring that is listed has had its own warning.
      const listed = this.get(SIGNING_RING)?.known.rings ?? [];
      const unknown = missing.filter((name) => !listed.includes(name));
      if (unknown.length > 0) reporter.log.warn(nothingToFollow(unknown));
      return;
    }
    if (missing.length > 0) reporter.log.log(`Made the first keys for ${missing.join(', ')}.`);
    for (const { name, known } of rings) {
      const warning = await sizeWarning(name, known, this.#context);
      if (warning) reporter.log.warn(warning);
    }
  }

  async #checkListed(missing: readonly LiveRing[]): Promise<void> {
    const listed = this.get(SIGNING_RING)?.known.rings ?? [];
    for (const ring of missing.filter(({ name }) => listed.includes(name))) {
      // Another instance may have made and listed it between our two reads.
      await ring.open();
      if (!ring.isNew) continue;
      if (guardsData(ring.known)) throw new Error(lostRing(ring.name, ring.known));
      this.#context.reporter.log.warn(lostRing(ring.name, ring.known));
    }
  }

  async close(): Promise<void> {
    this.#unwatch?.();
    this.#unwatch = undefined;
    await Promise.all([
      ...this.all.map((ring) => ring.stop()),
      this.#context.reporter.speaker?.stop(),
    ]);
    await this.#context.reporter.flush();
    for (const provider of this.#providers) await this.#shut('keyProvider', provider);
    await this.#shut('the store', this.#context.store);
  }

  async #shut(what: string, service: { close?(): Promise<void> }): Promise<void> {
    const close = async (): Promise<void> => service.close?.();
    await withTimeLimit(close(), STORE_TIME_LIMIT).catch((error: unknown) =>
      this.#context.reporter.log.warn(`Cannot close ${what}: ${messageOf(error)}`),
    );
  }
}
