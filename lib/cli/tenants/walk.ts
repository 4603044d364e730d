// Goes through all tenants, a few at a time. It keeps no ring, and names only the first few tenants.
import { messageOf } from '../../core/common/log.js';
import type { StoreAccess } from '../../core/replica/ring-storage.js';
import { inParallel } from '../../features/state/in-parallel.js';
import type { TenantName } from '../../features/tenants/names.js';
import { count, progress } from '../output.js';
import type { Session } from '../session.js';
import { withoutWrites } from '../stores.js';
import { liveIn } from './listing.js';

const MOST_NAMED = 10;

/** The tenants that have something in common. */
export class Tally {
  count = 0;
  readonly #named: string[] = [];
  /** What was said of the first. */
  #detail: string | undefined;

  add(id: string, detail?: string): void {
    if (this.count++ < MOST_NAMED) this.#named.push(id);
    this.#detail ??= detail;
  }

  /** Such as "2 tenants (a, b)". */
  get names(): string {
    const more = this.count > MOST_NAMED ? ` and ${this.count - MOST_NAMED} more` : '';
    return `${count(this.count, 'tenant')} (${this.#named.toSorted().join(', ')}${more})`;
  }

  /** A sentence, or none if there are no such tenants. */
  text(label: string): string[] {
    if (this.count === 0) return [];
    return [`${label}: ${this.names}.${this.#detail ? ` ${this.#detail}` : ''}`];
  }
}

/** The tenants that can be found. What hides the others becomes a failure of the session. */
export async function findTenants(session: Session): Promise<TenantName[]> {
  try {
    const found = await (await session.states.listing())?.read();
    if (found?.failure) session.failures.add(found.failure.message);
    return found ? liveIn(found.generations) : [];
  } catch (error) {
    session.failures.add(messageOf(error));
    return [];
  }
}

/** One that fails stops no other. Resolves to those that failed. */
export async function walk<Tenant extends { readonly id: string }>(
  doing: string,
  tenants: readonly Tenant[],
  work: (tenant: Tenant) => Promise<void>,
): Promise<Tally> {
  const failed = new Tally();
  const show = progress();
  let done = 0;
  await inParallel(tenants, async (tenant) => {
    await work(tenant).catch((error: unknown) => failed.add(tenant.id, messageOf(error)));
    show(`${doing}: ${++done} of ${count(tenants.length, 'tenant')}.`, done === tenants.length);
  });
  return failed;
}

/** A store to change, and the same store over another connection, to read the change back. */
export interface Writer {
  readonly access: StoreAccess;
  readonly fresh: StoreAccess;
}

/** Gives each tenant its writer. A dry run then holds no tenant's writes for longer than its turn. */
export async function writers(session: Session, target?: string): Promise<() => Writer> {
  const [access, fresh] = [await session.access(target), await session.freshAccess(target)];
  return () => {
    const dry = session.flags.dryRun && { ...access, store: withoutWrites(access.store) };
    return dry ? { access: dry, fresh: dry } : { access, fresh };
  };
}
