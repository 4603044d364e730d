// The log has one append-only file for each day of expiry, so it needs no compaction: a file is
// deleted when its day is over.
import { constants, type FileHandle, open, readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../../core/common/log.js';
import { DAY } from '../../core/common/timing.js';
import type { LogPage } from '../../core/replica/state-store.js';
import { syncFolder, unlessMissing } from './atomic-file.js';
import { createFile, isRoot, unlessExists } from './ownership.js';

const PAGE_BYTES = 64 * 1024;
/** More than an entry has. */
const TAIL_BYTES = 128;

/** How far a file has been read. A restore changes the bytes before that place, or the file's size. */
interface Place {
  readonly offset: number;
  readonly tail: Buffer;
  /** Changes with every write, so that an idle file is not opened. */
  readonly stamp: string;
}

type Cursor = ReadonlyMap<string, Place>;

const isOver = (name: string, now: number): boolean => parseInt(name) * DAY <= now;

/** It follows no link, by which the folder's owner could have root write to any file. */
function openToAppend(path: string): Promise<FileHandle> {
  const { O_WRONLY, O_APPEND, O_CREAT, O_NOFOLLOW } = constants;
  return open(path, O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW, 0o600).catch((error: unknown) => {
    if (codeOf(error) !== 'ELOOP') throw error;
    throw new Error(`${path} is a link. Put the file itself there.`);
  });
}

export async function appendToLog(
  folder: string,
  entry: string,
  expiresAt: number,
  checkTime: () => unknown,
): Promise<void> {
  const path = join(folder, `${Math.ceil(expiresAt / DAY)}.log`);
  if (isRoot()) await createFile(path, '', 0o600).catch(unlessExists);
  const file = await openToAppend(path);
  try {
    checkTime();
    // The first line end closes whatever a killed writer left half written.
    await file.appendFile(`\n${entry}\n`);
    await file.sync();
  } finally {
    await file.close();
  }
  await syncFolder(folder);
}

export async function readLogPage(folder: string, given: unknown): Promise<LogPage> {
  const files = new Map<string, { size: number; stamp: string }>();
  for (const name of (await unlessMissing(readdir(folder))) ?? []) {
    const stats = await unlessMissing(stat(join(folder, name)));
    if (!stats?.isFile()) continue;
    files.set(name, { size: stats.size, stamp: `${stats.ino} ${stats.size} ${stats.ctimeMs}` });
  }
  const fits = async ([name, { offset, tail, stamp }]: [string, Place]): Promise<boolean> => {
    const file = files.get(name);
    if (!file) return isOver(name, Date.now());
    if (file.stamp === stamp) return true;
    return tail.equals(await readRange(join(folder, name), offset - tail.length, offset));
  };
  const before = given as Cursor | undefined;
  const isWhole = !before || (await Promise.all([...before].map(fits))).includes(false);

  const cursor = new Map<string, Place>();
  const lines: string[][] = [];
  let room = PAGE_BYTES;
  for (const [name, { size, stamp }] of files) {
    const { offset = 0, tail = Buffer.alloc(0) } = (isWhole ? undefined : before.get(name)) ?? {};
    const end = room > 0 ? Math.min(size, offset + PAGE_BYTES) : offset;
    const bytes = await readRange(join(folder, name), offset, end);
    // A whole page with no line end is no entry, and must not hold up those after it.
    const length = bytes.lastIndexOf('\n') + 1 || (bytes.length === PAGE_BYTES ? PAGE_BYTES : 0);
    lines.push(bytes.toString('utf8', 0, length).split('\n').filter(Boolean));
    const read = Buffer.concat([tail, bytes.subarray(Math.max(0, length - TAIL_BYTES), length)]);
    cursor.set(name, { offset: offset + length, tail: read.subarray(-TAIL_BYTES), stamp });
    room -= bytes.length;
  }
  return { entries: lines.flat(), cursor, isWhole, hasMore: room <= 0 };
}

export async function sweepLog(folder: string, now: number): Promise<void> {
  for (const name of (await unlessMissing(readdir(folder))) ?? []) {
    if (isOver(name, now)) await rm(join(folder, name), { force: true });
  }
}

async function readRange(path: string, start: number, end: number): Promise<Buffer> {
  const file = end > start ? await unlessMissing(open(path, 'r')) : undefined;
  if (!file) return Buffer.alloc(0);
  try {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(end - start), 0, end - start, start);
    return buffer.subarray(0, bytesRead);
  } finally {
    await file.close();
  }
}
