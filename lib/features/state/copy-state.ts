// Copies a state to another store. Apps write to both during a deploy, so it is run again afterwards.
// For that, the target keeps a note of each row as it was copied: a side that still matches the note
// takes the other's change, and if both have changed, the target keeps its own.
import { digest } from '../../core/common/digest.js';
import { DAY } from '../../core/common/timing.js';
import type { ListedRow } from '../../core/replica/state-store.js';
import { isUnnamed, unnamedKey } from '../../core/replica/unnamed-rows.js';
import { RevocationTable } from '../../core/tokens/revocation-table.js';
import { inParallel } from './in-parallel.js';
import { entryOf, revocationsAfter } from './log-entries.js';
import type { SharedState } from './shared-state.js';

const NOTE_LIFE = 30 * DAY;

export interface CopyCounts {
  revocations: number;
  rows: number;
  /** Set if the rows were not copied, since the target has rows of its own. */
  isOccupied: boolean;
}

export interface CopyOptions {
  /** Names the source. */
  readonly origin: string;
  /** Adds the rows even to a target that has its own. It may have deleted some of them on purpose. */
  readonly merge: boolean;
  readonly dryRun: boolean;
  onProgress(counts: CopyCounts): void;
}

type Note = [key: string, valueDigest: string];

const isBookkeeping = (key: string): boolean => key.startsWith('copy:');
const isContent = ({ key, expiresAt }: ListedRow): boolean =>
  !isBookkeeping(key) && (expiresAt ?? Infinity) > Date.now();

async function hasContent(state: SharedState): Promise<boolean> {
  for await (const rows of state.rows()) {
    if (rows.some((row) => isContent(row) && !row.key.startsWith('in-use:'))) return true;
  }
  return false;
}

export class StateCopy {
  readonly #counts: CopyCounts = { revocations: 0, rows: 0, isOccupied: false };
  readonly #mark: string;

  constructor(
    private readonly source: SharedState,
    private readonly target: SharedState,
    private readonly options: CopyOptions,
  ) {
    this.#mark = `copy:${digest(options.origin).slice(0, 16)}`;
  }

  /** The revocations go first, so that no login arrives without its logout. */
  async run(): Promise<CopyCounts> {
    await this.#copyLog();
    const { source, target, options } = this;
    const mark = await target.get(this.#mark);
    const hasBegun = Number(mark) > Date.now();
    if (!hasBegun && !options.merge && (await hasContent(target))) {
      return { ...this.#counts, isOccupied: await hasContent(source) };
    }
    const notesUntil = hasBegun ? Number(mark) : Date.now() + NOTE_LIFE;
    let isMarked = hasBegun || options.dryRun;
    let unchanged = 0;
    for await (const page of source.rows()) {
      const rows = page.filter(isContent);
      if (rows.length === 0) continue;
      isMarked ||= await target.swap(this.#mark, mark, {
        value: String(notesUntil),
        expiresAt: notesUntil,
      });
      const changes = options.dryRun
        ? []
        : await inParallel(rows, (row) => this.#copy(row, notesUntil));
      unchanged += changes.filter((hasChanged) => !hasChanged).length;
      this.#counts.rows += rows.length;
      options.onProgress(this.#counts);
    }
    // A source with none of its rows left was emptied by accident.
    if (unchanged > 0) await this.#copyDeletions();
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

  /** False if the row is as it was at the last run. */
  async #copy({ key, value, expiresAt }: ListedRow, notesUntil: number): Promise<boolean> {
    const { target } = this;
    // A row in files gets its name when it is next written, and must keep its note.
    const noteKey = `${this.#mark}:${isUnnamed(key) ? key : unnamedKey(key)}`;
    const note = await target.get(noteKey);
    const copied = note && (JSON.parse(note) as Note)[1];
    if (copied === digest(value)) return false;
    const current = await target.get(key);
    if ((current && digest(current)) === copied) {
      await target.swap(key, current, { value, expiresAt });
    }
    const next = JSON.stringify([key, digest(value)] satisfies Note);
    await target.swap(noteKey, note, { value: next, expiresAt: notesUntil });
    return true;
  }

  async #copyDeletions(): Promise<void> {
    for await (const rows of this.target.rows()) {
      const notes = rows.filter(({ key }) => key.startsWith(`${this.#mark}:`));
      await inParallel(notes, async ({ value }) => {
        const [key, copied] = JSON.parse(value) as Note;
        if ((await this.source.get(key)) !== undefined) return;
        const current = await this.target.get(key);
        if (current && digest(current) === copied) await this.target.swap(key, current, undefined);
      });
    }
  }
}
