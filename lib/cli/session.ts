import { showName } from '../core/common/parse.js';
import { unquote } from '../core/common/text.js';
import { type Environment, optionsFromEnvironment } from '../core/options/environment.js';
import type { JwksServiceOptions } from '../core/options/module-options.js';
import { checkRingName, parseSettings, type Settings } from '../core/options/settings.js';
import { nearMisses } from '../core/options/unread-variables.js';
import { DATA_RING, dataRings } from '../core/replica/data-rings.js';
import { openAllRings, type OperatedRing } from '../core/replica/operated-ring.js';
import { guardsData, isTenantRing, SIGNING_RING } from '../core/ring/ring.js';
import { lostAmong, lostTenantRing } from '../features/tenants/lost-rings.js';
import { tenantId } from '../features/tenants/names.js';
import { openTenantRings } from '../features/tenants/reseal.js';
import { ownerDoubt, ownerProblem } from '../stores/file/ownership.js';
import { describeDefault } from './default-store.js';
import { readEnvironment } from './env-file.js';
import { EXIT, hint, Refusal, warn } from './output.js';
import { States } from './states.js';
import { type Opened, Stores } from './stores.js';
import { removedTenant } from './tenants/listing.js';

/** The flags that every command takes, and those that the session acts on. */
export interface Flags {
  readonly store?: string;
  readonly keysDirectory?: string;
  readonly state?: string;
  readonly tenant?: string;
  readonly dotenv?: string;
  readonly json?: boolean;
  readonly dryRun?: boolean;
  readonly trustUnsealed?: boolean;
  readonly reason?: string;
}

type Rings = [OperatedRing, ...OperatedRing[]];

/** A tenant's two rings go by the names of the app's rings too. */
export function tenantRingName([signing, data]: readonly OperatedRing[], name: string): string {
  return (name === SIGNING_RING ? signing : name === DATA_RING ? data : undefined)?.name ?? name;
}

/** One run of a command: its settings, and the rings that it works on. */
export class Session {
  /** What kept the command from doing all of its work. It does the rest, and then fails. */
  readonly failures = new Set<string>();
  readonly states: States;
  readonly #stores: Stores;
  #environment: Environment | undefined;
  #settings: Settings | undefined;
  #own: Promise<Rings> | undefined;
  #tenant: Promise<Rings> | undefined;
  #note: string | undefined;

  constructor(readonly flags: Flags) {
    this.#stores = new Stores(() => this.settings, flags);
    this.states = new States(this.#stores, flags, async () => (await this.ownRings())[0]);
  }

  get environment(): Environment {
    return (this.#environment ??= readEnvironment(this.flags.dotenv));
  }

  /** Undefined for a command that has opened no store. */
  get storeName(): string | undefined {
    return this.#stores.name;
  }

  /** The store, for a person. */
  get storeText(): string {
    return `${this.#stores.name ?? 'the store'}${this.#note ? ` (${this.#note})` : ''}`;
  }

  /** What the environment, `.env` and the flags say. A flag for the store beats both variables. */
  get options(): JwksServiceOptions {
    const { store, keysDirectory } = this.flags;
    if (store === '' || keysDirectory === '') {
      throw new Refusal('--store or --keys-directory is empty.');
    }
    if (keysDirectory?.includes('://')) {
      throw new Refusal('--keys-directory takes a folder. Give a URL as --store.');
    }
    for (const warning of nearMisses(this.environment)) warn(warning);
    const place = (store ?? keysDirectory) !== undefined && { store, keysDirectory };
    return { ...optionsFromEnvironment(this.environment), ...place };
  }

  get settings(): Settings {
    return (this.#settings ??= parseSettings(this.options));
  }

  /** The reason to put in the history. */
  reason(command: string): string {
    const { reason } = this.flags;
    return `jwks ${command}${reason ? `: ${reason.slice(0, 200)}` : ''}`;
  }

  /** The session's store, or with `target` the one to copy to. */
  access(target?: string): Promise<Opened> {
    return this.#stores.access(target);
  }

  /** The same store, with no memory of what this session has read or written. */
  freshAccess(target?: string): Promise<Opened> {
    return this.#stores.freshAccess(target);
  }

  /** A change has no effect on an app that cannot read it. */
  async checkOwners(): Promise<void> {
    const { files } = await this.access();
    const problem = files && (await ownerProblem(files.folder));
    if (problem) this.failures.add(`The change is stored, but ${problem}`);
    const doubt = files && (await ownerDoubt(files.folder));
    if (doubt) warn(`Warning: ${doubt}`);
  }

  /** A slip in a URL that was typed for this command must not end another app's keys. */
  async checkTypedUrl(): Promise<void> {
    if (this.flags.store === undefined || !(await this.access()).mayBeMisspelt) return;
    throw new Refusal('Nothing was changed, since --store may name another place. Mend the URL.');
  }

  /** The app's own rings, the signing ring first, stored or not. */
  ownRings(): Promise<Rings> {
    return (this.#own ??= this.#openRings());
  }

  /** The same, or with --tenant that tenant's. */
  allRings(): Promise<Rings> {
    const { tenant } = this.flags;
    if (tenant === undefined) return this.ownRings();
    return (this.#tenant ??= this.#openTenant(tenantId(tenant, '--tenant')));
  }

  async #openTenant(id: string): Promise<Rings> {
    const tenant = await (await this.states.listing())?.find(id);
    if (!tenant) {
      throw new Refusal(`There is no tenant ${showName(id)}. Only the app creates tenants.`);
    }
    const [own] = await this.ownRings();
    const rings = await openTenantRings(await this.access(), tenant, own.known.policy);
    if (rings[0].known.closed) throw removedTenant(id);
    return rings;
  }

  async #openRings(): Promise<Rings> {
    const access = await this.access();
    const rings = await openAllRings(access, [...this.settings.rings, ...dataRings()]);
    const { store = '', keysDirectory = '' } = this.options;
    if (!unquote(store as string) && !unquote(keysDirectory)) {
      const { note, warning } = describeDefault(access.name, rings[0].known, Date.now());
      this.#note = note;
      if (warning && rings[0].isStored) warn(warning);
    }
    return rings;
  }

  /**
   * The stored rings, or only the one named. One that cannot be read must not keep a command from
   * the others, so it is left out, and becomes a failure.
   */
  async rings(
    typed?: string,
    isNeeded: (ring: OperatedRing) => boolean = () => true,
  ): Promise<Rings> {
    const [all, { tenant }] = [await this.allRings(), this.flags];
    const name = tenant && typed ? tenantRingName(all, typed) : typed;
    const lost = lostAmong(all).find((ring) => ring.name === (name ?? all[0].name));
    if (tenant && lost) throw new Refusal(lostTenantRing(tenant, lost), EXIT.failure);
    const present = all.filter((ring) => ring.isStored || ring.failure);
    if (present.length === 0) {
      const fix = 'Start the app once, or check --store, --keys-directory and JWKS_STORE.';
      throw new Refusal(`The store has no rings. ${fix}`, EXIT.failure);
    }
    if (tenant && name === all[1]?.name && !present.some((ring) => ring.name === name)) {
      throw new Refusal(`The tenant "${tenant}" has no data keys, since it has encrypted nothing.`);
    }
    if (!tenant && name !== undefined && isTenantRing(name)) {
      throw new Refusal("That is a tenant's ring. Name the tenant with --tenant.");
    }
    if (name !== undefined) {
      checkRingName(
        name,
        present.map((ring) => ring.name),
        'ring',
      );
    }
    const chosen = present.filter((ring) => name === undefined || ring.name === name);
    const [first, ...rest] = chosen.filter((ring) => ring.isStored);
    if (!first) throw new Refusal(chosen[0]?.failure ?? '', EXIT.failure);
    for (const ring of chosen) {
      if (ring.failure && isNeeded(ring)) this.failures.add(ring.failure);
      else if (ring.failure && !this.failures.has(ring.failure)) warn(ring.failure);
    }
    return [first, ...rest];
  }

  /** The same, without the rings of data keys. */
  async tokenRings(name?: string, areNeeded = true): Promise<Rings> {
    const signs = ({ known }: OperatedRing): boolean => !guardsData(known);
    const rings = await this.rings(name, (ring) => areNeeded && signs(ring));
    const [first, ...rest] = rings.filter(signs);
    if (!first) {
      throw new Refusal(`That ring holds data keys, which sign nothing. See ${hint('destroy')}.`);
    }
    return [first, ...rest];
  }

  /** Of the signing ring and the rings that it lists, those that the store lacks. */
  async lostRings(): Promise<OperatedRing[]> {
    const rings = await this.allRings();
    return this.flags.tenant || rings.some((ring) => ring.isStored) ? lostAmong(rings) : [];
  }

  async close(): Promise<void> {
    await this.#stores.close();
  }
}
