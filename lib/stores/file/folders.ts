import { mkdir, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf } from '../../core/common/log.js';
import { unlessMissing } from './atomic-file.js';
import { createFile, createFolder, unlessExists } from './ownership.js';

/** Whether the folder is new. Node's recursive `mkdir` reports a read-only disk as ENOENT. */
export async function makeFolders(path: string): Promise<boolean> {
  const make = (): Promise<boolean> => mkdir(path).then(() => true, unlessExists);
  try {
    return await make();
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || dirname(path) === path) throw error;
    await makeFolders(dirname(path));
    return make();
  }
}

export async function hideFromGit(folder: string, mode: number): Promise<void> {
  const path = join(folder, '.gitignore');
  // A full disk or a kill can leave it empty.
  if ((await unlessMissing(stat(path)))?.size) return;
  await rm(path, { force: true });
  await createFile(path, '*\n', mode).catch(unlessExists);
}

/** A folder that neither other users nor git will take. It belongs to the owner of `like`. */
export async function makePrivateFolder(path: string, like: string): Promise<void> {
  await createFolder(path, like);
  await hideFromGit(path, 0o600);
}
