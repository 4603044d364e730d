// The list of tenants, as the command reads it. A list that is missing never passes for an empty one.
import { randomUUID } from 'node:crypto';
import { messageOf } from '../../core/common/log.js';
import type { StateUse } from '../../core/ring/ring.js';
import { inParallel } from '../../features/state/in-parallel.js';
import type { SharedState } from '../../features/state/shared-state.js';
import { hasLost, LOST_TENANTS, markOf } from '../../features/state/state-checks.js';
import type { TenantName } from '../../features/tenants/names.js';
import { type Generations, ROWS, TenantList } from '../../features/tenants/tenant-list.js';
import { EXIT, Refusal } from '../output.js';

export const unreadList = (why: string): Refusal =>
  new Refusal(`Cannot read the list of tenants. ${why}`, EXIT.failure);

export const removedTenant = (id: string): Refusal =>
  new Refusal(`The tenant "${id}" was removed. Only the app can create it again.`);

export const liveIn = (generations: Generations): TenantName[] =>
  [...generations].flatMap(([id, generation]) => (generation > 0 ? { id, generation } : []));

export class Listing {
  readonly list: TenantList;

  /** `use` is what the signing ring says of the list. */
  constructor(
    readonly state: SharedState,
    private readonly use?: StateUse,
  ) {
    this.list = new TenantList(state);
  }

  /** Every id, in order. A row that cannot be read is a `failure`, and hides no other row. */
  async read(): Promise<{ generations: Generations; failure: Refusal | undefined }> {
    let failure: Refusal | undefined;
    const rows = await inParallel([...Array(ROWS).keys()], (row) =>
      this.list.read(row).catch((error: unknown) => {
        failure ??= unreadList(messageOf(error));
        return new Map<string, number>();
      }),
    );
    const entries = rows.flatMap((row) => [...row]).sort(([a], [b]) => (a < b ? -1 : 1));
    failure ??= await this.#loss();
    return { generations: new Map(entries), failure };
  }

  /** Undefined for an id that was never listed. */
  async find(id: string): Promise<TenantName | undefined> {
    const generation = await this.list.generationOf(id).catch((error: unknown) => {
      throw unreadList(messageOf(error));
    });
    if (generation < 0) throw removedTenant(id);
    if (generation > 0) return { id, generation };
    const loss = await this.#loss();
    if (loss) throw loss;
    return undefined;
  }

  isLost(): Promise<boolean> {
    return hasLost(this.state, 'tenants', this.use);
  }

  /** From now on, the tenants that are listed count as all. */
  async acceptLoss(): Promise<void> {
    await this.state.swap(markOf('tenants'), undefined, { value: randomUUID(), expiresAt: null });
  }

  async #loss(): Promise<Refusal | undefined> {
    if (!(await this.isLost())) return undefined;
    return unreadList(
      this.use?.isApart
        ? `That store does not hold it. Check --state. If that is right: ${LOST_TENANTS}`
        : LOST_TENANTS,
    );
  }
}
