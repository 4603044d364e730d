// A write by root, as under sudo, must leave files that the app's own user can still use.
import type { Stats } from 'node:fs';
import { type FileHandle, lchown, mkdir, open, readdir, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf } from '../../core/common/log.js';

export const isRoot = (): boolean => process.geteuid?.() === 0;

const statOf = (path: string): Promise<Stats | undefined> => stat(path).catch(() => undefined);

const succeeds = (work: Promise<void>): Promise<boolean> =>
  work.then(
    () => true,
    () => false,
  );

/** Gives a new file the owner of `model`, or else its group and mode, which let others in. */
async function takeAfter(file: FileHandle, model: Stats): Promise<void> {
  const own = await file.stat();
  if (own.uid === model.uid && (own.gid === model.gid || model.isDirectory())) return;
  if ((await succeeds(file.chown(model.uid, model.gid))) || model.isDirectory()) return;
  if (own.uid === model.uid) return;
  if ((model.mode & 0o044) === 0) {
    throw new Error(`its files belong to the user ${model.uid}, so run this as that user`);
  }
  await succeeds(file.chown(-1, model.gid));
  await file.chmod(model.mode & 0o777);
}

/**
 * Writes a file that does not exist yet, and so follows no link that the folder's owner has put
 * there. It belongs to the owner of `like`, or if that is missing, to the owner of its folder.
 */
export async function createFile(
  path: string,
  text: string,
  mode: number,
  { like = path, sync = false } = {},
): Promise<void> {
  const model = (await statOf(like)) ?? (await stat(dirname(path)));
  const file = await open(path, 'wx', mode);
  try {
    await takeAfter(file, model);
    await file.writeFile(text);
    if (sync) await file.sync();
  } finally {
    await file.close();
  }
}

export function unlessExists(error: unknown): false {
  if (codeOf(error) === 'EEXIST') return false;
  throw error;
}

/** Makes a folder if it is missing. It gets its owner as in `createFile`. */
export async function createFolder(path: string, like = dirname(path)): Promise<void> {
  const isNew = await mkdir(path, 0o700).then(() => true, unlessExists);
  if (!isNew || !isRoot()) return;
  const { uid, gid } = (await statOf(like)) ?? (await stat(dirname(path)));
  await succeeds(lchown(path, uid, gid));
}

/** Says which of a store's files the app may be unable to use, for their owner. */
export async function ownerProblem(folder: string): Promise<string | undefined> {
  const pathsIn = async (name: string): Promise<string[]> =>
    (await readdir(join(folder, name)).catch(() => []))
      .filter((file) => /^(?!\.).*\.(json|log)$/.test(file))
      .map((file) => join(folder, name, file));
  const paths = [
    ...['', 'metadata.json', 'secrets', 'state', 'state/log'].map((name) => join(folder, name)),
    ...(await pathsIn('secrets')),
    ...(await pathsIn('state/log')),
  ];
  const found = await Promise.all(paths.map(statOf));
  // Root needs to own nothing, and often owns the folder of a volume.
  const owner = found.find((stats) => stats?.uid)?.uid ?? 0;
  const strays = paths.filter((_path, index) => {
    const stats = found[index];
    const isShared = stats && (stats.mode & 0o060) === 0o060;
    return stats && stats.uid !== owner && !isShared && (index > 0 || stats.uid !== 0);
  });
  if (strays.length === 0) return undefined;
  return (
    `the user ${owner} owns the store but not ${strays.join(', ')}, so the app may miss changes ` +
    `and fail to start. If that is the app's user, run chown -R ${owner} ${folder}`
  );
}

/** A restore by root leaves a store that is all root's, which only the folder around it gives away. */
export async function ownerDoubt(folder: string): Promise<string | undefined> {
  const [around, secrets] = await Promise.all(
    [dirname(folder), join(folder, 'secrets')].map(statOf),
  );
  if (!around?.uid || secrets?.uid !== 0) return undefined;
  return (
    `root owns the store, and the user ${around.uid} the folder around it. If the app runs as ` +
    `that user, it cannot read its secrets or see them revoked. Run chown -R ${around.uid} ${folder}`
  );
}
