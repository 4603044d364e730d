import { readdir, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, messageOf } from '../../core/common/log.js';
import type {
  ListedRow,
  LogPage,
  Row,
  RowPage,
  StateProblems,
  StateStore,
} from '../../core/replica/state-store.js';
import { isUnnamed, unnamedKey } from '../../core/replica/unnamed-rows.js';
import { parseJson } from '../../core/ring/document.js';
import { countdown } from '../common/state.js';
import { readVersioned, swapFile, unlessMissing } from './atomic-file.js';
import { appendToLog, readLogPage, sweepLog } from './file-log.js';
import { createFolder } from './ownership.js';
import { watchFolder } from './watch-folder.js';

const ROW_FOLDERS = 256;
const FOLDERS_PER_SWEEP = 4;

/** What the state needs of the store that it lies in. */
interface Home {
  /** Makes the state's folder. */
  prepare(): Promise<void>;
  checkWritable(path: string): Promise<void>;
}

/** State in files. A row is a file. The folders are made by the first write. */
export class FileState implements StateStore {
  readonly #folder: string;
  readonly #log: string;
  readonly #drafts: string;
  readonly #home: Home;
  readonly #lastSwaps = new Map<string, Promise<boolean>>();
  #sweepAt = Math.floor(Math.random() * ROW_FOLDERS);
  #hasSeenStore = false;

  constructor(folder: string, home: Home) {
    this.#folder = folder;
    this.#log = join(folder, 'log');
    this.#drafts = join(folder, 'drafts');
    this.#home = home;
  }

  async get(key: string): Promise<string | undefined> {
    return (await this.#read(key))?.value;
  }

  /** A row's swaps take turns here. Many at once would delete each other's drafts, and none win. */
  swap(
    key: string,
    expected: string | undefined,
    next: Row | undefined,
    timeLimit?: number,
  ): Promise<boolean> {
    const checkTime = countdown(timeLimit);
    const swap = (): Promise<boolean> => this.#swap(key, expected, next, checkTime);
    const turn = (this.#lastSwaps.get(key)?.then(swap, swap) ?? swap()).finally(() => {
      if (this.#lastSwaps.get(key) === turn) this.#lastSwaps.delete(key);
    });
    this.#lastSwaps.set(key, turn);
    return turn;
  }

  async #swap(
    key: string,
    expected: string | undefined,
    next: Row | undefined,
    checkTime: () => unknown,
  ): Promise<boolean> {
    const [path, row] = [this.#pathOf(key), await this.#read(key)];
    if (row?.value !== expected) return false;
    await this.#makeFolder(this.#drafts);
    for (const up of row ? [] : ['../..', '..']) await createFolder(join(path, up));
    const text =
      next &&
      JSON.stringify({
        key: isUnnamed(key) ? row?.key : key,
        value: next.value,
        expiresAt: next.expiresAt,
      });
    return swapFile(path, text, row?.version, 0o600, { folder: this.#drafts, checkTime });
  }

  async append(entry: string, expiresAt: number, timeLimit?: number): Promise<void> {
    const checkTime = countdown(timeLimit);
    await this.#makeFolder(this.#log);
    await appendToLog(this.#log, entry, expiresAt, checkTime);
  }

  async readLog(cursor: unknown): Promise<LogPage> {
    await this.#checkStore();
    return readLogPage(this.#log, cursor);
  }

  readonly watch = (onChange: () => void): (() => void) => watchFolder(this.#log, () => onChange());

  async sweep(now: number): Promise<void> {
    await sweepLog(this.#log, now);
    for (let count = 0; count < FOLDERS_PER_SWEEP; count++) {
      const { rows } = await this.#rowsIn(this.#sweepAt++ % ROW_FOLDERS);
      for (const { key, value, expiresAt } of rows) {
        const row = expiresAt !== null && expiresAt <= now && (await this.#read(key));
        if (!row || row.value !== value || row.expiresAt !== expiresAt) continue;
        await this.#makeFolder(this.#drafts);
        await swapFile(this.#pathOf(key), undefined, row.version, 0o600, { folder: this.#drafts });
      }
    }
  }

  async listRows(cursor: unknown = 0): Promise<RowPage> {
    const next = (cursor as number) + 1;
    return { ...(await this.#rowsIn(next - 1)), cursor: next < ROW_FOLDERS ? next : undefined };
  }

  check(): Promise<StateProblems> {
    return this.#home.checkWritable(this.#drafts).then(
      () => ({}),
      (error: unknown) => ({ cannotWrite: messageOf(error) }),
    );
  }

  async #read(key: string): Promise<(Row & { key?: string; version: string }) | undefined> {
    const path = this.#pathOf(key);
    const file = await readVersioned(path);
    if (file) return { ...(parseJson(file.text, path) as Row), version: file.version };
    await this.#checkStore();
    return undefined;
  }

  /** A store's folder that has gone is an outage, and no proof that a row never was. */
  async #checkStore(): Promise<void> {
    const found = stat(dirname(this.#folder));
    if (await (this.#hasSeenStore ? found : unlessMissing(found))) this.#hasSeenStore = true;
  }

  async #rowsIn(index: number): Promise<Omit<RowPage, 'cursor'>> {
    const start = index.toString(16).padStart(2, '0');
    const rows: ListedRow[] = [];
    const damaged: string[] = [];
    const leaveOut = (error: unknown): undefined => {
      if (codeOf(error)) throw error;
      damaged.push(messageOf(error));
    };
    for (const name of (await unlessMissing(readdir(join(this.#folder, 'rows', start)))) ?? []) {
      const unnamed = `#${start}${name}`;
      const row = isUnnamed(unnamed) && (await this.#read(unnamed).catch(leaveOut));
      if (row) rows.push({ key: row.key ?? unnamed, value: row.value, expiresAt: row.expiresAt });
    }
    return { rows, damaged };
  }

  async #makeFolder(path: string): Promise<void> {
    if (await unlessMissing(stat(path))) return;
    await this.#home.prepare();
    // An earlier release takes a missing log for an outage.
    await Promise.all([this.#log, this.#drafts].map((each) => createFolder(each)));
  }

  #pathOf(key: string): string {
    const hash = isUnnamed(key) ? key : unnamedKey(key);
    return join(this.#folder, 'rows', hash.slice(1, 3), hash.slice(3));
  }
}
