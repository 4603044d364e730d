import { messageOf } from '../../core/common/log.js';
import { pacedQueue } from '../../core/common/timing.js';
import type { Keyring } from '../../core/keyring.js';
import type { TokenRingSettings } from '../../core/options/settings.js';
import { DATA_RING, dataPolicy } from '../../core/replica/data-rings.js';
import { EVERY_RING, limitsOf } from '../../core/replica/key-store.js';
import type {
  LiveRing,
  RingContext,
  RingReporter,
  RingSettings,
} from '../../core/replica/live-ring.js';
import { RevokedKeys } from '../../core/replica/revoked-keys.js';
import type { StoreAccess } from '../../core/replica/ring-storage.js';
import { close } from '../../core/ring/revocation.js';
import { withKeysOf } from '../../core/ring/ring.js';
import { TokenError } from '../../core/tokens/token-error.js';
import { dataRingOf, signingRingOf, type TenantName } from './names.js';
import { OnUseRing, type Pace, unavailable } from './on-use-ring.js';
import { openTenantRings, resealTenant } from './reseal.js';
import { tenantReporter } from './tenant-reporter.js';

/**
 * Opens tenants' rings. They follow the app's stored rings in policy and master key, and not this
 * process's options, so that old and new replicas do not undo each other during a deploy.
 */
export class TenantRings {
  readonly reporter: RingReporter;
  readonly #keyring: Keyring;
  readonly #own: LiveRing;
  readonly #context: RingContext;
  readonly #pace: Pace;
  readonly #open = new Map<string, OnUseRing>();

  constructor(keyring: Keyring) {
    this.#own = keyring.signing.ring;
    this.#keyring = keyring;
    this.reporter = tenantReporter(keyring.reporter);
    this.#context = keyring.hostRings((name) => {
      const rings = name === EVERY_RING ? this.#open.values() : [this.#open.get(name)];
      for (const ring of rings) ring?.live.refresh().catch(() => undefined);
    });
    this.#pace = {
      refreshInterval: keyring.settings.refreshInterval ?? limitsOf(keyring.store).refreshInterval,
      timeLimit: limitsOf(keyring.store).timeLimit,
      hasTimers: keyring.settings.timers,
      get isStoreLost() {
        return keyring.reporter.isStoreLost;
      },
    };
  }

  /** The store, with the master key that seals the app's signing ring as the first. */
  get access(): StoreAccess {
    const { store, masterKeys } = this.#context;
    const first = this.#own.seal?.masterKey;
    return { store, masterKeys: first ? [...new Set([first, ...masterKeys])] : masterKeys };
  }

  /** Whether the app has data keys, so that tenants can too. */
  get encrypts(): boolean {
    return this.#ownData !== undefined;
  }

  openSigning(tenant: TenantName, afterLoss: () => Promise<void>): Promise<OnUseRing> {
    const own = this.#keyring.settings.rings[0] as TokenRingSettings;
    // Which keys it can use is this process's own affair.
    const kind = withKeysOf(own.policy, this.#own.known.policy);
    // An idle tenant cannot publish by the clock, so its next key always stands by.
    const policy = { ...kind, publishAhead: null };
    return this.#openRing({ ...own, name: signingRingOf(tenant), policy, given: [] }, afterLoss);
  }

  /** It opens in an app that does not encrypt too, which must be able to remove a tenant. */
  openData(tenant: TenantName): Promise<OnUseRing> {
    const policy = this.#ownData?.known.policy ?? dataPolicy();
    return this.#openRing({ name: dataRingOf(tenant), policy, given: [] });
  }

  /**
   * Writes a ring for the first time, and then runs `list`. A change of master key that began
   * meanwhile either finds the ring listed, or is seen here.
   */
  make(tenant: TenantName, ring: OnUseRing, list: () => Promise<void>): Promise<void> {
    return this.orUnavailable(this.#make(tenant, ring, list));
  }

  /** A store or a KMS that fails is a 503, with its cause in the log. A follower's refusal is not. */
  async orUnavailable(work: Promise<void>): Promise<void> {
    await work.catch((error: unknown) => {
      if (error instanceof TokenError || this.#context.follow) throw error;
      this.reporter.log.error(messageOf(error));
      throw unavailable('changed');
    });
  }

  async #make(tenant: TenantName, ring: OnUseRing, list: () => Promise<void>): Promise<void> {
    const { live } = ring;
    const isSealed = this.#context.masterKeys.length > 0;
    // An instance that lacks the newest master key must not seal with an older one.
    if (isSealed) await this.#own.refresh();
    await ring.make(list);
    if (this.#context.masterKeys.length < 2) return;
    await this.#own.refresh();
    if (live.seal?.masterKey === this.#own.seal?.masterKey) return;
    await resealTenant(this.access, tenant, this.#own.known.policy);
    await live.refresh();
  }

  /** Closes the rings of a removed tenant again. Those that a dropped master key seals stay as they are. */
  async closeAgain(tenant: TenantName): Promise<void> {
    for (const ring of await openTenantRings(this.access, tenant, this.#own.known.policy)) {
      if (!ring.failure && !ring.known.closed) await ring.amend(close, { reason: 'remove()' });
    }
  }

  async release(ring: OnUseRing): Promise<void> {
    if (this.#open.get(ring.live.name) === ring) this.#open.delete(ring.live.name);
    await ring.stop();
  }

  get #ownData(): LiveRing | undefined {
    return this.#keyring.rings.find(({ name }) => name === DATA_RING);
  }

  async #openRing(settings: RingSettings, afterLoss?: () => Promise<void>): Promise<OnUseRing> {
    // It shares no queue and no revoked keys, so nothing of one tenant reaches another.
    const context = {
      ...this.#context,
      ...this.access,
      refreshInterval: undefined,
      reloads: pacedQueue(limitsOf(this.#context.store).reloadGap),
      revoked: new RevokedKeys(),
      reporter: this.reporter,
    };
    const ring = new OnUseRing(settings, context, this.#pace, afterLoss);
    // Before the read, so that no change can fall between the two.
    this.#open.set(settings.name, ring);
    try {
      await ring.open();
      return ring;
    } catch (error) {
      await this.release(ring);
      this.reporter.read(settings.name, { error });
      throw unavailable();
    }
  }
}
