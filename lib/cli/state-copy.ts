// Copies a state to another store. Apps write to both during a deploy, so it is run again afterwards,
// and the source may be an old backup. So a row only moves forward, and only a record of its
// deletion deletes it.
import { digest } from '../core/common/digest.js';
import type { ListedRow } from '../core/replica/state-store.js';
import { RevocationTable } from '../core/tokens/revocation-table.js';
import { deleteValue, GONE_LIFE, goneKeyOf } from '../features/encryption/token-rows.js';
import { LoginIndex } from '../features/sessions/login-index.js';
import { inParallel } from '../features/state/in-parallel.js';
import { entryOf, revocationsAfter } from '../features/state/log-entries.js';
import type { SharedState } from '../features/state/shared-state.js';

export interface CopyCounts {
  revocations: number;
  rows: number;
  /** Set if the rows were not copied, since the target has a state of its own. */
  isOccupied: boolean;
}

interface CopyOptions {
  /** Names the source. */
  readonly origin: string;
  /** Whether an app may yet write to the source, so that a second run must be allowed. */
  readonly isInUse: boolean;
  /** Adds the rows even to a target that has its own. It may have deleted some of them long ago. */
  readonly merge: boolean;
  readonly dryRun: boolean;
  onProgress(counts: CopyCounts): void;
}

/** The list of tenants is merged id by id, together with their rings. */
const NOT_COPIED = /^(copy:|tenants:|in-use:tenants$)/;

const isContent = ({ key, expiresAt }: ListedRow): boolean =>
  !NOT_COPIED.test(key) && (expiresAt ?? Infinity) > Date.now();

async function hasContent(state: SharedState): Promise<boolean> {
  for await (const rows of state.rows()) if (rows.some(isContent)) return true;
  return false;
}

const generationOf = (family: string): number =>
  (JSON.parse(family) as { generation: number }).generation;

function isFurther({ key, value }: ListedRow, current: string): boolean {
  if (key.startsWith('family:')) return generationOf(value) > generationOf(current);
  return key.startsWith('once:') && current === 'unspent';
}

export class StateCopy {
  readonly #counts: CopyCounts = { revocations: 0, rows: 0, isOccupied: false };

  constructor(
    private readonly source: SharedState,
    private readonly target: SharedState,
    private readonly options: CopyOptions,
  ) {}

  /** The revocations go first, so that no login arrives without its logout. */
  async run(): Promise<CopyCounts> {
    await this.#copyLog();
    const { source, target, options } = this;
    const markKey = `copy:${digest(options.origin)}`;
    const mark = await target.get(markKey);
    const hasBegun = Number(mark) > Date.now();
    const hasRows = await hasContent(source);
    if (!hasRows && !options.isInUse) return this.#counts;
    if (!hasBegun && !options.merge && (await hasContent(target))) {
      return { ...this.#counts, isOccupied: hasRows };
    }
    if (!hasBegun && !options.dryRun) {
      const expiresAt = Date.now() + GONE_LIFE;
      await target.swap(markKey, mark, { value: String(expiresAt), expiresAt });
    }
    for await (const page of source.rows()) {
      const rows = page.filter(isContent);
      if (!options.dryRun) await inParallel(rows, (row) => this.#copy(row));
      this.#counts.rows += rows.length;
      if (rows.length > 0) options.onProgress(this.#counts);
    }
    return this.#counts;
  }

  async #copyLog(): Promise<void> {
    const known = new RevocationTable();
    for await (const { revocations } of revocationsAfter(this.target, undefined)) {
      for (const revocation of revocations) known.add(revocation);
    }
    for await (const { revocations } of revocationsAfter(this.source, undefined)) {
      const live = revocations.filter(({ until }) => until > Date.now());
      const missing = this.options.dryRun ? [] : live.filter((each) => !known.covers(each));
      await inParallel(missing, (each) => this.target.append(entryOf(each), each.until));
      this.#counts.revocations += live.length;
      if (live.length > 0) this.options.onProgress(this.#counts);
    }
  }

  async #copy(row: ListedRow): Promise<void> {
    const { target } = this;
    const { key, value, expiresAt } = row;
    if (key.startsWith('gone:')) await deleteValue(target, value);
    const goneKey = goneKeyOf(key);
    if (goneKey && (await target.get(goneKey))) return;
    for (let current = await target.get(key); current !== value; current = await target.get(key)) {
      if (current !== undefined && !isFurther(row, current)) return this.#joinLogins(key);
      if (await target.swap(key, current, { value, expiresAt })) return;
    }
  }

  /** A user may have logged in on both stores. */
  async #joinLogins(key: string): Promise<void> {
    const owner = /^logins:([^:]+)$/.exec(key)?.[1];
    if (owner === undefined) return;
    const indexOf = (state: SharedState): LoginIndex => new LoginIndex(state, () => Date.now());
    const [from, to] = [indexOf(this.source), indexOf(this.target)];
    const known = new Map((await to.all(owner)).map(({ sid, until }) => [sid, until]));
    const missing = (await from.all(owner)).filter(
      ({ sid, until }) => until > (known.get(sid) ?? 0),
    );
    await Promise.all(missing.map((login) => to.add(owner, login)));
  }
}
