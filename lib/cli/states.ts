import type { OperatedRing } from '../core/replica/operated-ring.js';
import type { Feature } from '../core/ring/contents.js';
import { SharedState } from '../features/state/shared-state.js';
import { markOf } from '../features/state/state-checks.js';
import { log, warn } from './output.js';
import type { Stores } from './stores.js';
import { Listing, unreadList } from './tenants/listing.js';

/** Finds each feature's shared state, and the list of tenants: beside the keys, or at --state. */
export class States {
  #mayHaveTenants: Promise<boolean> | undefined;
  #foundTenantsAtHome = false;
  #usedFlag = false;

  /** `signing` gives the app's own signing ring. */
  constructor(
    private readonly stores: Stores,
    private readonly flags: { readonly state?: string; readonly tenant?: string },
    private readonly signing: () => Promise<OperatedRing>,
  ) {}

  /** The state of the session's store, or of another. Undefined if it holds only keys. */
  async at(url?: string): Promise<SharedState | undefined> {
    const state = await (await this.stores.access(url)).store.state?.();
    return state && new SharedState(state, log);
  }

  /** Undefined if it is in a store that the command was not told of. */
  async of(feature: Feature): Promise<SharedState | undefined> {
    const signing = await this.signing();
    const use = signing.known.state?.[feature];
    if (this.flags.state === undefined && use?.isApart) return undefined;
    const url = await this.urlOf(feature);
    this.#usedFlag ||= url !== undefined;
    return this.at(url);
  }

  /** Undefined for the session's store. */
  async urlOf(feature: Feature): Promise<string | undefined> {
    const signing = await this.signing();
    const isHome =
      signing.known.state?.[feature]?.isApart === false ||
      (feature === 'tenants' && this.#foundTenantsAtHome);
    return isHome ? undefined : this.flags.state;
  }

  /** The signing ring says so. If an earlier release has dropped that, the state's mark does. */
  mayHaveTenants(): Promise<boolean> {
    return (this.#mayHaveTenants ??= this.#lookForTenants());
  }

  async #lookForTenants(): Promise<boolean> {
    const signing = await this.signing();
    if (!signing.isStored || signing.known.state?.tenants) return true;
    const isMarked = async (url?: string): Promise<boolean> =>
      !!(await (await this.at(url))?.get(markOf('tenants')));
    // Where a named store cannot be read, reading the list says why.
    if (this.flags.state !== undefined && (await isMarked(this.flags.state).catch(() => true))) {
      return true;
    }
    try {
      return (this.#foundTenantsAtHome = await isMarked());
    } catch {
      if (this.flags.tenant !== undefined) return true;
      // An app with no state may have no right to read one, and must still be able to revoke.
      warn(
        'Warning: Cannot tell whether the app has tenants, so this command covers none. If it has ' +
          'some, run this again when the shared state can be read.',
      );
      return false;
    }
  }

  /** The list of tenants, if the app has any. */
  async listing(): Promise<Listing | undefined> {
    if (!(await this.mayHaveTenants())) return undefined;
    const use = (await this.signing()).known.state?.tenants;
    const state = await this.of('tenants');
    if (!state && use) throw unreadList('It is in another store. Name that with --state.');
    return state && new Listing(state, use);
  }

  /** Call it when the command has done its work. */
  checkUsed(): void {
    if (this.flags.state === undefined || this.#usedFlag) return;
    warn('--state is ignored: this command needs no state that is in a store of its own.');
  }
}
