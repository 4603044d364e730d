import { LRUCache } from 'lru-cache';
import { messageOf } from '../../core/common/log.js';
import { detached } from '../../core/common/text.js';
import { KeySet } from '../../core/keys/key-set.js';
import type { Trust } from '../../core/tokens/proof.js';
import { TokenError } from '../../core/tokens/token-error.js';
import { Directory } from './directory.js';
import { LoadedTenant } from './loaded-tenant.js';
import { lostTenantRing } from './lost-rings.js';
import { signingRingOf, type TenantName } from './names.js';
import { unavailable } from './on-use-ring.js';
import type { TenantList } from './tenant-list.js';
import type { Shared, TenantTrust } from './tenant-handle.js';

type Answer = TenantTrust | 'unknown' | 'unavailable';

/** Dropping cached tokens walks them all, so it waits until this many tenants have left memory. */
const GONE_AT_ONCE = 256;
const SWEEP_INTERVAL = 60_000;
/** A tenant leaves memory when it was not read for this long. */
const IDLE = 15 * 60_000;

/** The tenants that are in use. It loads them, and makes none. */
export class TenantCache {
  /** Stands for every tenant. It has no keys itself. */
  readonly trust: Trust;
  readonly #shared: Shared;
  readonly #list: TenantList;
  readonly #directory: Directory;
  /** By issuer, which is what a request brings. */
  readonly #loaded: LRUCache<string, LoadedTenant>;
  readonly #loading = new Map<string, Promise<LoadedTenant>>();
  readonly #leaving = new Set<Promise<unknown>>();
  readonly #gone = new Set<Trust>();
  #timer: NodeJS.Timeout | undefined;

  constructor(parts: Omit<Shared, 'cache'>, list: TenantList) {
    const { keyring, options } = (this.#shared = { ...parts, cache: this });
    this.#list = list;
    this.#directory = new Directory(list);
    this.#loaded = new LRUCache({ max: options.cache, dispose: (each) => this.#release(each) });
    const keys = new KeySet([]);
    this.trust = {
      source: { keys, keysAt: () => keys, reload: () => Promise.resolve() },
      rules: {},
      resolver: {
        resolve: (iss) => this.resolve(iss),
        confirm: () => undefined,
        hasEnded: (trust) => {
          const known = this.#loaded.peek((trust as TenantTrust).issuer);
          return !!known && (known.trust !== trust || known.signing.isClosed);
        },
        loadedTrust: (iss) => this.#loaded.peek(iss)?.trust,
      },
    };
    if (keyring.settings.timers) this.#sweepLater();
    keyring.onClose(() => this.#close());
  }

  /** Whatever is in memory under this id, however old. */
  peek(id: string): LoadedTenant | undefined {
    return this.#loaded.peek(this.#shared.options.issuers.of(id));
  }

  /** Answers at once for a tenant that is in use, and never fails. */
  resolve(iss: string): Answer | Promise<Answer> {
    const known = this.#loaded.get(iss);
    if (known?.isListed && known.signing.isLive && known.signing.use()) return known.trust;
    const id = this.#shared.options.issuers.idIn(iss);
    if (id === undefined) return 'unknown';
    return this.find(id).then(
      (tenant) => tenant?.trust ?? 'unknown',
      (error: unknown) => {
        if (!(error instanceof TokenError)) this.#shared.rings.reporter.log.error(messageOf(error));
        return 'unavailable';
      },
    );
  }

  /** The tenant, as it was at most `refreshInterval` ago. */
  async find(id: string): Promise<LoadedTenant | undefined> {
    let tenant = this.#loaded.get(this.#shared.options.issuers.of(id));
    for (;;) {
      if (tenant?.isListed && (await this.#isOpen(tenant))) return tenant;
      const ended = tenant?.signing.isClosed ? tenant.name.generation : 0;
      const generation = await this.#directory.generationAfter(id, ended);
      if (generation === undefined) return undefined;
      tenant = await this.load({ id, generation });
      tenant.markListed();
    }
  }

  /** That generation, stored or not, unless a later one is in memory. */
  async load({ id, generation }: TenantName): Promise<LoadedTenant> {
    const known = this.#loaded.get(this.#shared.options.issuers.of(id));
    known?.signing.use();
    if (known && known.name.generation >= generation) return known;
    const name = { id: detached(id), generation };
    const ring = signingRingOf(name);
    const loading =
      this.#loading.get(ring) ?? this.#open(name).finally(() => this.#loading.delete(ring));
    this.#loading.set(ring, loading);
    return loading;
  }

  async #open(name: TenantName): Promise<LoadedTenant> {
    const ring = await this.#shared.rings.openSigning(name, () => this.#listAgain(tenant));
    const tenant: LoadedTenant = new LoadedTenant(name, ring, this.#shared);
    const known = this.peek(name.id);
    if (known && known.name.generation > name.generation) {
      this.#release(tenant);
      return known;
    }
    this.#loaded.set(tenant.trust.issuer, tenant);
    return tenant;
  }

  /**
   * A store that has lost a ring may have lost its entry in the list, and the removals before it.
   * Whoever writes the ring back must mend those, even without having seen the entry: others may
   * never notice the loss.
   */
  async #listAgain({ name, signing }: LoadedTenant): Promise<void> {
    const { isClosed } = signing;
    for (let generation = name.generation - (isClosed ? 0 : 1); generation > 0; generation--) {
      await this.#shared.rings.closeAgain({ id: name.id, generation });
    }
    await (isClosed ? this.#list.remove(name) : this.#list.add(name));
  }

  async #isOpen({ signing, name }: LoadedTenant): Promise<boolean> {
    // A closed ring stays closed. It is read only to be written back, should the store have lost that.
    if (signing.isClosed) signing.use();
    else await signing.whenFresh();
    // Another instance may have written it just now.
    if (!signing.isStored) await signing.live.reload().catch(() => undefined);
    if (signing.isStored) return !signing.isClosed;
    this.#shared.rings.reporter.log.error(lostTenantRing(name.id, signing.live));
    throw unavailable();
  }

  #release(tenant: LoadedTenant): void {
    const leaving = tenant.release().finally(() => this.#leaving.delete(leaving));
    this.#leaving.add(leaving);
    if (this.#gone.add(tenant.trust).size < GONE_AT_ONCE) return;
    this.#shared.keyring.verifier.forget(this.#gone);
    this.#gone.clear();
  }

  #sweepLater(): void {
    this.#timer = setTimeout(() => {
      this.#sweepLater();
      this.#directory.forget();
      // By the app's last read, so that none grows idle in an outage.
      const { readAt } = this.#shared.keyring.signing.ring;
      for (const [issuer, { signing }] of [...this.#loaded]) {
        const isIdle = !signing.isPolled && Math.abs(readAt - signing.live.readAt) > IDLE;
        if (isIdle) this.#loaded.delete(issuer);
      }
    }, SWEEP_INTERVAL).unref();
  }

  async #close(): Promise<void> {
    clearTimeout(this.#timer);
    await Promise.allSettled(this.#loading.values());
    this.#loaded.clear();
    await Promise.all(this.#leaving);
  }
}
