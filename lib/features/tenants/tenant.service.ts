import { exactText, integer, OptionError, section } from '../../core/common/parse.js';
import type { Keyring } from '../../core/keyring.js';
import type { LoadedTenant } from './loaded-tenant.js';
import { tenantId } from './names.js';
import type { TenantCache } from './tenant-cache.js';
import type { TenantList } from './tenant-list.js';
import type { TenantRings } from './tenant-rings.js';
import type { Tenant } from './tenant.js';

const listOptions = section({ after: exactText, limit: integer(1, Number.MAX_SAFE_INTEGER) });

/** Creates, finds and removes tenants. */
export class TenantService {
  readonly #cache: TenantCache;
  readonly #list: TenantList;
  readonly #rings: TenantRings;
  readonly #secretIds: readonly string[];

  constructor(cache: TenantCache, list: TenantList, rings: TenantRings, keyring: Keyring) {
    this.#cache = cache;
    this.#secretIds = keyring.secretIds;
    this.#list = list;
    this.#rings = rings;
  }

  /** Makes a tenant with its first keys, or resolves to the one that has this id. */
  async create(id: string): Promise<Tenant> {
    const listed = await this.#list.generationOf(tenantId(id));
    if (listed <= 0 && this.#secretIds.includes(id)) {
      throw new OptionError('id', `"${id}" is the id of a secret. Give the tenant another.`);
    }
    let tenant = await this.#cache.load({ id, generation: listed > 0 ? listed : 1 - listed });
    // The list may be behind the rings, after a crash or a restore.
    for (;;) {
      await this.#rings.orUnavailable(tenant.signing.live.refresh());
      if (!tenant.signing.isClosed) break;
      await this.#end(tenant);
      tenant = await this.#cache.load({ id, generation: tenant.name.generation + 1 });
    }
    const { name, signing } = tenant;
    if (!signing.isStored || name.generation !== listed) {
      await this.#rings.make(name, signing, () => this.#list.add(name));
    }
    tenant.markListed();
    await signing.settled();
    await signing.live.awaitSigner();
    return tenant.trust.tenant;
  }

  async get(id: string): Promise<Tenant | undefined> {
    const tenant = await this.#cache.find(tenantId(id));
    await tenant?.signing.settled();
    return tenant?.trust.tenant;
  }

  /** Ids in alphabetical order: all of them, or up to `limit` of those that come after `after`. */
  async list(options: { after?: string; limit?: number } = {}): Promise<string[]> {
    const { after = '', limit } = listOptions(options, '');
    const ids = (await this.#list.all()).map(({ id }) => id);
    return ids.filter((id) => id > after).slice(0, limit);
  }

  /** Refuses its tokens and destroys its data keys, for good. `confirm` must repeat the id. */
  async remove(id: string, options: { confirm: string }): Promise<void> {
    if ((options as { confirm?: string } | undefined)?.confirm !== tenantId(id)) {
      throw new OptionError('confirm', 'this cannot be undone. Repeat the id here to go on.');
    }
    const listed = await this.#list.generationOf(id);
    // The list may be behind the rings, so it goes on past the rings that are closed.
    for (let generation = listed > 0 ? listed : 1 - listed; ; generation++) {
      const tenant = await this.#cache.load({ id, generation });
      await this.#rings.orUnavailable(tenant.signing.live.refresh());
      if (!tenant.signing.isStored && generation !== listed) return;
      const wasOpen = !tenant.signing.isClosed;
      await this.#end(tenant);
      if (wasOpen) return;
      ({ generation } = tenant.name);
    }
  }

  /** The rings come first, so a call that fails halfway leaves it listed, and can be repeated. */
  async #end(tenant: LoadedTenant): Promise<void> {
    await tenant.close();
    await this.#list.remove(tenant.name);
  }
}
