import { strandedWarning } from '../../core/replica/warnings.js';
import { close } from '../../core/ring/revocation.js';
import { Signer } from '../../core/tokens/signer.js';
import { EncryptionService } from '../encryption/encryption.service.js';
import { lostTenantRing } from './lost-rings.js';
import type { TenantName } from './names.js';
import type { OnUseRing } from './on-use-ring.js';
import { PLACEHOLDER } from './options.js';
import { TenantKeys } from './tenant-keys.js';
import { type Loaded, type Shared, TenantHandle, type TenantTrust } from './tenant-handle.js';

interface Data {
  readonly ring: OnUseRing;
  readonly encryption: EncryptionService;
}

/** A tenant in memory: its signing ring, and its data ring once that is needed. */
export class LoadedTenant implements Loaded {
  readonly trust: TenantTrust;
  readonly signer: Signer;
  /** Until the list has it, it is being created, and is no tenant yet. */
  isListed = false;
  readonly #shared: Shared;
  #data: Promise<Data> | undefined;
  #making: Promise<void> | undefined;
  #isReleased = false;

  constructor(
    readonly name: TenantName,
    readonly signing: OnUseRing,
    shared: Shared,
  ) {
    const { keyring, options } = shared;
    const { settings, signing: own, denyList, reporter } = keyring;
    this.#shared = shared;
    const issuer = options.issuers.of(name.id);
    const audience =
      options.audience?.map((each) => each.replaceAll(PLACEHOLDER, name.id)) ??
      own.defaults.audience;
    const rules = { ...settings.claimRules, issuer: [issuer], audience };
    const source = new TenantKeys(signing.live);
    this.trust = { source, rules, issuer, tenant: new TenantHandle(name, source, shared) };
    this.signer = new Signer(
      signing.live,
      { ...own.defaults, issuer, audience, type: settings.guard.writtenType },
      {
        get isLoaded() {
          return denyList.isLoaded;
        },
        stampFor: (claims) => denyList.stampFor(claims, issuer),
      },
      reporter,
    );
  }

  markListed(): void {
    this.isListed = true;
    this.signing.markListed();
  }

  /** Its data keys. The first value that is encrypted makes them. */
  async encryption(use: 'encrypt' | 'decrypt'): Promise<EncryptionService> {
    const { ring, encryption } = await this.#openData();
    await ring.whenFresh();
    const { name } = ring.live;
    const isListed = this.signing.live.known.rings.includes(name);
    // Another instance may have made it since it was read.
    if (isListed && !ring.isStored) await ring.live.reload();
    if (isListed && !ring.isStored) throw new Error(lostTenantRing(this.name.id, ring.live));
    if (isListed) ring.markListed();
    else if (use === 'encrypt') {
      await (this.#making ??= this.#shared.rings
        .make(this.name, ring, () => this.signing.live.list({ rings: [name] }))
        .finally(() => (this.#making = undefined)));
    }
    if (use === 'encrypt') await ring.settled();
    return encryption;
  }

  /** Closes the data ring even if it was never made, so that nobody makes it now. */
  async close(): Promise<void> {
    const { rings } = this.#shared;
    await rings.orUnavailable(this.signing.live.change(close, 'remove()'));
    await rings.orUnavailable((await this.#openData()).ring.live.change(close, 'remove()'));
    await this.signing.live.settle();
    const stranded = strandedWarning(this.signing.live.name, this.signing.live.known);
    if (stranded) this.#shared.keyring.log.warn(stranded);
  }

  /** Gives the store what it lacks, and leaves memory. */
  async release(): Promise<void> {
    this.#isReleased = true;
    this.trust.source.letGo();
    await Promise.all([
      this.#shared.rings.release(this.signing),
      this.#data?.then(
        ({ ring }) => this.#shared.rings.release(ring),
        () => undefined,
      ),
    ]);
  }

  #openData(): Promise<Data> {
    return (this.#data ??= this.#shared.rings.openData(this.name).then(
      (ring) => {
        // A call that was under way still gets it, and nothing else keeps it.
        if (this.#isReleased) void this.#shared.rings.release(ring);
        return {
          ring,
          encryption: new EncryptionService(
            ring.live,
            ring.live,
            this.#shared.keyring.reporter.auditor,
          ),
        };
      },
      (error: unknown) => {
        this.#data = undefined;
        throw error;
      },
    ));
  }
}
