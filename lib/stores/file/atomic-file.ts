// Compare-and-swap on a file, among processes, with nothing that a killed one could keep.
import { createHash, randomUUID } from 'node:crypto';
import { mkdir, open, readdir, readFile, rename, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { codeOf } from '../../core/common/log.js';
import { decodeText } from '../../core/common/text.js';
import { jitter } from '../../core/common/timing.js';
import { createFile } from './ownership.js';

export async function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** A file's text and a version that follows its content, or undefined if there is no such file. */
export async function readVersioned(
  path: string,
): Promise<{ text: string; version: string } | undefined> {
  const bytes = await unlessMissing(readFile(path));
  return (
    bytes && { text: decodeText(bytes), version: createHash('sha256').update(bytes).digest('hex') }
  );
}

/**
 * Replaces the file, or with no text deletes it, if it still has the expected version.
 *
 * A writer makes a draft, deletes every rival's draft, checks the version, and renames its draft
 * into place. Of two writers, at least one sees the other's draft. If it deletes that draft in time,
 * the other's rename fails; if not, its own check sees the new version. So the draft is the lock,
 * and anyone may break it safely, however long its owner has been paused or dead. To delete,
 * the draft is a folder, and the file is renamed into it.
 */
export async function swapFile(
  path: string,
  text: string | undefined,
  expected: string | undefined,
  mode: number,
  { folder = dirname(path), checkTime }: { folder?: string; checkTime?: () => unknown } = {},
): Promise<boolean> {
  const prefix = `.${basename(path)}.draft-`;
  const isCurrent = async (): Promise<boolean> => (await readVersioned(path))?.version === expected;

  for (let attempt = 0; await isCurrent(); attempt++) {
    const name = prefix + randomUUID();
    const draft = join(folder, name);
    try {
      await (text === undefined
        ? mkdir(draft)
        : createFile(draft, text, mode, { like: path, sync: true }));
      const rivals = (await readdir(folder)).filter((n) => n.startsWith(prefix) && n !== name);
      await Promise.all(rivals.map((rival) => remove(join(folder, rival))));
      if (!(await isCurrent())) return false;
      checkTime?.();
      const commit = text === undefined ? rename(path, join(draft, 'gone')) : rename(draft, path);
      if (await unlessMissing(commit.then(() => true))) {
        await syncFolder(dirname(path));
        return true;
      }
    } finally {
      await remove(draft);
    }
    await jitter(attempt);
  }
  return false;
}

const remove = (path: string): Promise<void> =>
  rm(path, { force: true, recursive: true, maxRetries: 3, retryDelay: 0 });

export async function syncFolder(path: string): Promise<void> {
  // Windows cannot sync a folder.
  if (process.platform === 'win32') return;
  const folder = await open(path, 'r');
  try {
    await folder.sync();
  } finally {
    await folder.close();
  }
}
