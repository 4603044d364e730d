import type { Log } from './common/log.js';
import { showKid } from './common/parse.js';
import { trustInIssuer } from './issuers/issuer-trust.js';
import { trustInResolver } from './issuers/resolved-issuers.js';
import { checkRingName, type Settings } from './options/settings.js';
import { dataRings } from './replica/data-rings.js';
import type { KeyEvent } from './replica/events.js';
import { tendIdleRings } from './replica/idle-rings.js';
import { type KeyStore, limitsOf } from './replica/key-store.js';
import type { LiveRing, RingContext, RingSettings } from './replica/live-ring.js';
import { Reporter } from './replica/reporter.js';
import { RevokedKeys } from './replica/revoked-keys.js';
import { RingSet } from './replica/ring-set.js';
import { isShared, type StoreAccess } from './replica/ring-storage.js';
import { revoke } from './ring/revocation.js';
import { printOf, SIGNING_RING } from './ring/ring.js';
import { DenyList } from './tokens/deny-list.js';
import { LogoutCheck } from './tokens/logout-check.js';
import type { Trust } from './tokens/proof.js';
import { Signer } from './tokens/signer.js';
import { Verifier } from './tokens/verifier.js';

/** How long a revocation, once it is in force, waits for a provider to make the next key. */
const AFTER_REVOKING = 1000;

/** An app's rings, with their signers and the one verifier. The Nest services are fronts for it. */
export class Keyring {
  readonly denyList: DenyList;
  readonly verifier: Verifier;
  readonly log: Log;
  readonly #settings: Settings;
  readonly #rings: RingSet;
  readonly #logouts: LogoutCheck;
  readonly #stops: (() => unknown)[] = [];
  readonly #signers = new Map<string, Signer>();
  readonly #trusts = new Map<string, Trust[]>([[SIGNING_RING, []]]);

  private constructor(
    settings: Settings,
    rings: RingSet,
    revoked: RevokedKeys,
    logouts: LogoutCheck,
    readonly reporter: Reporter,
    /** What happened while the rings started, before anything could listen. */
    readonly startEvents: readonly KeyEvent[],
  ) {
    const log = (this.log = reporter.log);
    this.#settings = settings;
    this.#rings = rings;
    this.#logouts = logouts;
    this.denyList = logouts.denyList;
    this.onClose(() => rings.close());
    this.verifier = new Verifier(settings.guard.cache, this.denyList, reporter);
    for (const { name, tokens } of settings.rings) {
      const ring = rings.get(name) as LiveRing;
      this.#signers.set(name, new Signer(ring, tokens, this.denyList, reporter));
      const isUntyped = tokens.type === undefined;
      this.#trusts.set(name, [{ source: ring, rules: settings.claimRules, isUntyped }]);
    }
    const context = { log, revoked, clockTolerance: settings.claimRules.clockTolerance };
    const signingTrusts = this.#trusts.get(SIGNING_RING) as Trust[];
    for (const issuer of settings.trustedIssuers) {
      const trust = trustInIssuer(issuer, context);
      signingTrusts.push(trust);
      this.onClose(() => trust.source.stop());
      if (settings.timers) trust.source.keepFresh();
    }
    if (settings.resolveIssuer) {
      signingTrusts.push(trustInResolver(settings.resolveIssuer, context));
    }
  }

  static async start(settings: Settings, access: StoreAccess, log: Log): Promise<Keyring> {
    for (const warning of settings.warnings) log.warn(warning);
    const { refreshInterval = limitsOf(access.store).refreshInterval } = settings;
    const fleet = { store: access.store, follows: settings.role === 'follow', refreshInterval };
    const reporter = new Reporter(
      log,
      settings.notifiers,
      settings.timers ? fleet : undefined,
      settings.audit,
    );
    const startEvents: KeyEvent[] = [];
    const stopListening = reporter.listen((event) => startEvents.push(event));
    const revoked = new RevokedKeys();
    const logouts = new LogoutCheck(new DenyList(), reporter);
    const rings = new RingSet({
      ...access,
      follow: settings.role === 'follow',
      refreshInterval: settings.timers ? refreshInterval : undefined,
      reporter,
      revoked,
      changed: (ring) => logouts.check(ring),
    });
    await rings.add(settings.rings);
    stopListening();
    return new Keyring(settings, rings, revoked, logouts, reporter, startEvents);
  }

  /** A getter, so that printing a service shows no given secret. */
  get settings(): Settings {
    return this.#settings;
  }

  get rings(): LiveRing[] {
    return this.#rings.all;
  }

  get store(): KeyStore {
    return this.#rings.access.store;
  }

  get signers(): Signer[] {
    return [...this.#signers.values()];
  }

  get secretIds(): string[] {
    return [...this.#signers.keys()].filter((name) => name !== SIGNING_RING);
  }

  get signing(): Signer {
    const signer = this.#signers.get(SIGNING_RING);
    if (signer) return signer;
    throw new Error("With role: 'verify' there are no keys of our own. Remove it to sign.");
  }

  secret(keyId: string): Signer {
    const signer = keyId === SIGNING_RING ? undefined : this.#signers.get(keyId);
    if (!signer) checkRingName(keyId, this.secretIds, 'keyId');
    return signer as Signer;
  }

  signerOf(name = SIGNING_RING): Signer {
    return name === SIGNING_RING ? this.signing : this.secret(name);
  }

  /** What may have signed a token where these rings are accepted. `'jwks'` has the other issuers too. */
  trusts(names: readonly string[], option: string): readonly Trust[] {
    // Not `flatMap`, which would cost a call of `verify` a twentieth of its time.
    const all: Trust[] = [];
    for (const name of names) {
      const trusts = this.#trusts.get(name);
      if (trusts) all.push(...trusts);
      else checkRingName(name, [...this.#trusts.keys()], option);
    }
    return all;
  }

  /** The same for one secret. Like `secret`, it refuses `'jwks'`. */
  trustsOfSecret(keyId: string): readonly Trust[] {
    return this.trusts([this.secret(keyId).ring.name], 'keyId');
  }

  /** Revokes one key of a ring, or all. Another ring may lose its signing key too, if it is the same. */
  async revoke(ring: LiveRing, kid: string | undefined, reason: string): Promise<void> {
    await ring.change((known, now) => revoke(known, now, kid), reason);
    await Promise.allSettled(this.signers.map((signer) => signer.ring.awaitSigner(AFTER_REVOKING)));
  }

  /** The same for a `kid` that the app gave, which may be mistyped. */
  async revokeKey(ring: LiveRing, kid: string): Promise<void> {
    await this.revoke(ring, kid, 'revokeKey()');
    const record = ring.known.keys.find((key) => key.kid === kid);
    if (record && (record.alg ?? printOf(record))) return;
    const hasTenants = this.#rings.hasGuests;
    this.log.warn(
      record
        ? `The ring "${ring.name}" has no key with the kid ${showKid(kid)}. It is revoked in case one turns up. ` +
            `Check the kid.${hasTenants ? " If it is a tenant's, its tokens still pass: call revokeKey on that tenant." : ''}`
        : `Nothing was revoked: there is no key with the kid ${showKid(kid)}.`,
    );
  }

  /**
   * Starts the rings of data keys. They have no signer and no trust, so they never touch a token.
   * `hadKeys` looks for other signs of them, in case the signing ring was lost too.
   */
  async addDataRings(
    rotationInterval: number | undefined,
    hadKeys?: () => Promise<boolean>,
  ): Promise<[keys: LiveRing, index: LiveRing]> {
    if (this.#settings.role === 'verify' || !isShared(SIGNING_RING, this.#rings.access)) {
      throw new Error(
        "Data keys must not lie in the open. Set masterKey (JWKS_MASTER_KEY) or use a cloud store, and not role: 'verify'.",
      );
    }
    const [rings, signing] = [dataRings(rotationInterval), this.#rings.get(SIGNING_RING)];
    const names = rings.map(({ name }) => name);
    const isListed = names.every((name) => signing?.known.rings.includes(name));
    if (!isListed && (await hadKeys?.())) await signing?.list({ rings: names });
    return (await this.#rings.add(rings)) as [LiveRing, LiveRing];
  }

  /** Starts a feature's own ring. It has no signer and no trust either. */
  async addRing(settings: RingSettings): Promise<LiveRing> {
    return (await this.#rings.add([settings]))[0] as LiveRing;
  }

  /** For a feature that loads rings of its own on use. */
  hostRings(onChange: (name: string) => void): RingContext {
    return this.#rings.host(onChange);
  }

  /** Looks after what the store holds and this app does not use. Call it once all features run. */
  async tendStore({ verifies = true } = {}): Promise<void> {
    const signing = this.#rings.get(SIGNING_RING);
    if (!signing) return;
    if (verifies) this.#logouts.begin(signing.known);
    await tendIdleRings(this.#rings, signing, this.#settings.role === 'rotate', this.log);
  }

  /** Everything that runs in the background ends with the keyring, the latest first. */
  onClose(stop: () => unknown): void {
    this.#stops.push(stop);
  }

  async close(): Promise<void> {
    for (const stop of this.#stops.splice(0).reverse()) await stop();
  }
}
