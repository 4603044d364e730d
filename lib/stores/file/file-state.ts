import { createHash } from 'node:crypto';
import { open, readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { DAY } from '../../core/common/timing.js';
import type { LogPage, Row, StateStore } from '../../core/replica/state-store.js';
import { parseJson } from '../../core/ring/document.js';
import { readVersioned, swapFile, syncFolder, unlessMissing } from './atomic-file.js';
import { createFile, createFolder, isRoot, unlessExists } from './ownership.js';
import { watchFolder } from './watch-folder.js';

/** Rows are spread over 256 folders, and a sweep takes this many. */
const FOLDERS_PER_SWEEP = 4;

/** How far each file of the log has been read. */
type Cursor = ReadonlyMap<string, number>;

/**
 * State in files. A row is a file. The log has one append-only file for each day of expiry, so it
 * needs no compaction: a file is deleted when its day is over.
 */
export class FileState implements StateStore {
  readonly #folder: string;
  readonly #log: string;
  readonly #drafts: string;
  #sweepAt = Math.floor(Math.random() * 256);

  private constructor(folder: string) {
    this.#folder = folder;
    this.#log = join(folder, 'log');
    this.#drafts = join(folder, 'drafts');
  }

  static async open(folder: string): Promise<FileState> {
    const state = new FileState(folder);
    await Promise.all([state.#log, state.#drafts].map((path) => createFolder(path)));
    return state;
  }

  async get(key: string): Promise<string | undefined> {
    const row = await readRow(this.#pathOf(key));
    // A folder that has gone is an outage, and no proof that the row never was.
    if (!row) await stat(this.#log);
    return row?.value;
  }

  async swap(key: string, expected: string | undefined, next: Row | undefined): Promise<boolean> {
    const path = this.#pathOf(key);
    const row = await readRow(path);
    if (row?.value !== expected) return false;
    for (const up of row ? [] : ['../..', '..']) await createFolder(join(path, up));
    return swapFile(path, next && JSON.stringify(next), row?.version, 0o600, this.#drafts);
  }

  async append(entry: string, expiresAt: number): Promise<void> {
    const path = join(this.#log, `${Math.ceil(expiresAt / DAY)}.log`);
    if (isRoot()) await createFile(path, '', 0o600).catch(unlessExists);
    const file = await open(path, 'a', 0o600);
    try {
      // The first line end closes whatever a killed writer left half written.
      await file.appendFile(`\n${entry}\n`);
      await file.sync();
    } finally {
      await file.close();
    }
    await syncFolder(this.#log);
  }

  async readLog(given: unknown): Promise<LogPage> {
    const before = given as Cursor | undefined;
    const sizes = new Map<string, number>();
    for (const name of await readdir(this.#log)) {
      sizes.set(name, (await unlessMissing(stat(join(this.#log, name))))?.size ?? 0);
    }
    const isWhole =
      !before || [...before].some(([name, offset]) => (sizes.get(name) ?? 0) < offset);
    const cursor = new Map<string, number>();
    const lines: string[][] = [];
    for (const [name, size] of sizes) {
      const offset = isWhole ? 0 : (before.get(name) ?? 0);
      const bytes =
        size > offset ? await readRange(join(this.#log, name), offset, size) : Buffer.alloc(0);
      const length = bytes.lastIndexOf('\n') + 1;
      lines.push(bytes.toString('utf8', 0, length).split('\n').filter(Boolean));
      cursor.set(name, offset + length);
    }
    return { entries: lines.flat(), cursor, isWhole };
  }

  readonly watch = (onChange: () => void): (() => void) => watchFolder(this.#log, () => onChange());

  async sweep(now: number): Promise<void> {
    for (const name of await readdir(this.#log)) {
      if (parseInt(name) * DAY <= now) await rm(join(this.#log, name), { force: true });
    }
    for (let count = 0; count < FOLDERS_PER_SWEEP; count++) {
      const folder = join(
        this.#folder,
        'rows',
        (this.#sweepAt++ % 256).toString(16).padStart(2, '0'),
      );
      for (const name of (await unlessMissing(readdir(folder))) ?? []) {
        const row = await readRow(join(folder, name));
        if (row && row.expiresAt !== null && row.expiresAt <= now) {
          await swapFile(join(folder, name), undefined, row.version, 0o600, this.#drafts);
        }
      }
    }
  }

  #pathOf(key: string): string {
    const hash = createHash('sha256').update(key).digest('hex');
    return join(this.#folder, 'rows', hash.slice(0, 2), hash.slice(2));
  }
}

async function readRow(path: string): Promise<(Row & { version: string }) | undefined> {
  const file = await readVersioned(path);
  return file && { ...(parseJson(file.text, path) as Row), version: file.version };
}

async function readRange(path: string, start: number, end: number): Promise<Buffer> {
  const file = await open(path, 'r');
  try {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(end - start), 0, end - start, start);
    return buffer.subarray(0, bytesRead);
  } finally {
    await file.close();
  }
}
