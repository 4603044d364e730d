// Copies tenants and their list. Whichever store has removed a tenant, it stays removed.
import type { OperatedRing } from '../../core/replica/operated-ring.js';
import type { StoreAccess } from '../../core/replica/ring-storage.js';
import { close } from '../../core/ring/revocation.js';
import { markOf } from '../../features/state/state-checks.js';
import { lostAmong, type TenantRingPair } from '../../features/tenants/lost-rings.js';
import type { TenantName } from '../../features/tenants/names.js';
import { openTenantRings } from '../../features/tenants/reseal.js';
import type { Generations } from '../../features/tenants/tenant-list.js';
import { Refusal } from '../output.js';
import { readBack } from '../read-back.js';
import { copyRing, type Pair, sharedKeys } from '../ring-copy.js';
import type { Session } from '../session.js';
import { Listing } from './listing.js';
import { Tally, walk, type Writer, writers } from './walk.js';

export interface TenantCopyOptions {
  readonly to: string;
  readonly merge: boolean;
  /** False where the source holds the list alone. */
  readonly hasRings: boolean;
  /** Whether the target had rings before, and if so, whose. */
  readonly target: 'empty' | 'same app' | 'other';
}

export interface TenantCounts {
  copied: number;
  removed: number;
  failed: number;
}

const MARK = markOf('tenants');

/** An entry is a generation, negative if removed. This is the last one that it says has ended. */
const lastEnded = (entry: number): number => (entry > 0 ? entry - 1 : -entry);

export class TenantCopy {
  readonly restored = new Tally();
  readonly #counts: TenantCounts = { copied: 0, removed: 0, failed: 0 };
  /** Undefined where the list does not go along. */
  #target: Listing | undefined;
  #listed: Generations = new Map();

  constructor(
    private readonly session: Session,
    private readonly source: Listing,
    private readonly options: TenantCopyOptions,
  ) {}

  async run(only?: TenantName): Promise<TenantCounts> {
    const { session, source, options } = this;
    const { generations, failure } = only
      ? { generations: new Map([[only.id, only.generation]]), failure: undefined }
      : await source.read();
    if (failure) session.failures.add(failure.message);
    await this.#openTarget(generations.size > 0);
    const writer = await writers(session, options.to);
    const entries = [...generations].map(([id, entry]) => ({ id, entry }));
    const failed = await walk('Copying', entries, ({ id, entry }) =>
      this.#copy(id, entry, writer()),
    );
    for (const text of failed.text('Not copied')) session.failures.add(text);
    // Without the mark the target's list counts as lost, which it should until it is whole.
    const isWhole = this.#target && !only && !failure && !session.flags.dryRun;
    const mark = isWhole && (await source.state.get(MARK));
    if (mark) await this.#target?.state.swap(MARK, undefined, { value: mark, expiresAt: null });
    return { ...this.#counts, failed: failed.count };
  }

  async #openTarget(hasTenants: boolean): Promise<void> {
    const { session, source, options } = this;
    const [signing] = await session.ownRings();
    const state = !signing.known.state?.tenants?.isApart && (await session.states.at(options.to));
    if (!state || (!hasTenants && !(await source.state.get(MARK)))) return;
    this.#target = new Listing(state);
    const { generations, failure } = await this.#target.read();
    if (failure) throw new Refusal(`In the store to copy to: ${failure.message}`, failure.exitCode);
    this.#listed = generations;
    // With no rings to tell, only the mark shows that both lists are one app's.
    if (options.hasRings || options.merge || generations.size === 0) return;
    if ((await state.get(MARK)) === (await source.state.get(MARK))) return;
    throw new Refusal(
      "That store has a list of tenants of its own. Nothing was copied. If it is this app's, pass --merge.",
    );
  }

  async #copy(id: string, entry: number, writer: Writer): Promise<void> {
    const { hasRings } = this.options;
    const listed = this.#listed.get(id) ?? 0;
    const ended = Math.max(lastEnded(entry), lastEnded(listed));
    for (let generation = 1; hasRings && generation <= ended; generation++) {
      await this.#checkSame(id, generation, writer);
    }
    let result = entry > ended ? entry : -ended;
    try {
      for (let generation = 1; hasRings && generation <= ended; generation++) {
        const rings = await this.#open(writer.access, { id, generation });
        // A closed ring is not resealed, so it may be under a master key that is gone.
        const isOver = generation <= lastEnded(listed);
        await this.#close(isOver ? rings.filter((ring) => !ring.failure) : rings, writer);
      }
      if (hasRings && result > 0 && !(await this.#copyRings({ id, generation: entry }, writer))) {
        result = -entry;
      }
      this.#counts[result > 0 ? 'copied' : 'removed']++;
    } finally {
      // After a failure too: a removal must hold, and the doctor must find what is missing.
      const list = this.session.flags.dryRun || result === listed ? undefined : this.#target?.list;
      const name = { id, generation: Math.abs(result) };
      await (result > 0 ? list?.add(name) : list?.remove(name));
    }
  }

  /** With --merge, the target may be another app's, whose tenant only has the same id. */
  async #checkSame(id: string, generation: number, { access }: Writer): Promise<void> {
    if (this.options.target !== 'other') return;
    const [signing] = await this.#pairs({ id, generation }, access);
    if (!signing[1].isStored || signing[1].known.closed || sharedKeys(signing).length > 0) return;
    throw new Error(
      `This store has removed "${id}", and the other has a tenant of that id with other keys. ` +
        'If it is the same one, remove it there.',
    );
  }

  /** Resolves to false if the rings show that the tenant is removed, though no list does. */
  async #copyRings(tenant: TenantName, writer: Writer): Promise<boolean> {
    const pairs = await this.#pairs(tenant, writer.access);
    const [[signing, signingCopy], [data, dataCopy]] = pairs;
    if (signing.known.closed || signingCopy.known.closed) {
      await this.#checkSame(tenant.id, tenant.generation, writer);
      await this.#close([signingCopy, dataCopy], writer);
      return false;
    }
    const stored = pairs.filter(([source]) => source.isStored);
    const wasListed = this.#target ? this.#listed.has(tenant.id) : this.options.target !== 'empty';
    const expected = [signingCopy.name, ...signingCopy.known.rings];
    const wasLost =
      wasListed &&
      stored.some((pair) => expected.includes(pair[0].name) && sharedKeys(pair).length === 0);
    // The signing ring goes last, since it lists the other.
    for (const pair of stored.toReversed()) {
      await copyRing(pair, writer.fresh, this.session.reason('copy'));
    }
    if (wasLost) this.restored.add(tenant.id);
    const lost = lostAmong([signing, data]);
    for (const [source, target] of pairs) {
      if (source.failure) throw new Error(source.failure);
      if (lost.includes(source) && !target.isStored) {
        throw new Error(`This store has lost the ring "${source.name}".`);
      }
    }
    return true;
  }

  /** Even a ring that the target lacks, so that no backup brings it there later. */
  async #close(rings: readonly OperatedRing[], { fresh }: Writer): Promise<void> {
    for (const ring of rings.filter(({ known }) => !known.closed)) {
      await ring.amend(close, { reason: this.session.reason('copy') });
      await readBack(fresh, ring, { exact: true });
    }
  }

  async #pairs(tenant: TenantName, target: StoreAccess): Promise<[signing: Pair, data: Pair]> {
    const [from, to] = await Promise.all([
      this.#open(await this.session.access(), tenant),
      this.#open(target, tenant),
    ]);
    return [
      [from[0], to[0]],
      [from[1], to[1]],
    ];
  }

  async #open(access: StoreAccess, tenant: TenantName): Promise<TenantRingPair> {
    const [own] = await this.session.ownRings();
    return openTenantRings(access, tenant, own.known.policy);
  }
}
