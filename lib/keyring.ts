import { openStore } from './open-store.js';
import { checkRingName, type Settings } from './options/settings.js';
import type { LiveRing } from './ring/live-ring.js';
import type { Log } from './ring/log.js';
import { RingSet } from './ring/ring-set.js';
import { SIGNING_RING } from './ring/ring.js';
import { Signer } from './tokens/signer.js';
import { type Trust, Verifier } from './tokens/verifier.js';

/** An app's rings, with their signers and the one verifier. The Nest services are fronts for it. */
export class Keyring {
  readonly verifier: Verifier;
  readonly #settings: Settings;
  readonly #rings: RingSet;
  readonly #signers = new Map<string, Signer>();
  readonly #trusts = new Map<string, readonly Trust[]>();

  private constructor(settings: Settings, rings: RingSet) {
    this.#settings = settings;
    this.#rings = rings;
    this.verifier = new Verifier(settings.guard.cache);
    for (const { name, tokens } of settings.rings) {
      const ring = rings.get(name) as LiveRing;
      this.#signers.set(name, new Signer(ring, tokens));
      this.#trusts.set(name, [{ source: ring, rules: settings.claimRules }]);
    }
  }

  static async start(settings: Settings, log: Log): Promise<Keyring> {
    for (const warning of settings.warnings) log.warn(warning);
    const rings = new RingSet(settings.rings, {
      store: await openStore(settings, log),
      masterKeys: settings.masterKeys,
      follow: settings.role === 'follow',
      refreshInterval: settings.refreshInterval,
      log,
    });
    await rings.start();
    return new Keyring(settings, rings);
  }

  /** A getter, so that printing a service shows no given secret. */
  get settings(): Settings {
    return this.#settings;
  }

  get secretIds(): string[] {
    return [...this.#signers.keys()].filter((name) => name !== SIGNING_RING);
  }

  get signing(): Signer {
    return this.#signers.get(SIGNING_RING) as Signer;
  }

  secret(keyId: string): Signer {
    const signer = keyId === SIGNING_RING ? undefined : this.#signers.get(keyId);
    if (!signer) checkRingName(keyId, this.secretIds, 'keyId');
    return signer as Signer;
  }

  /** What a token may be signed by where the ring `name` is accepted. */
  trusts(name: string, option: string): readonly Trust[] {
    const trusts = this.#trusts.get(name);
    if (!trusts) checkRingName(name, [...this.#trusts.keys()], option);
    return trusts ?? [];
  }

  close(): Promise<void> {
    return this.#rings.close();
  }
}
