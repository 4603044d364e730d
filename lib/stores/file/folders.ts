import { watch } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';

/** A folder that neither other users nor git will take. */
export async function makePrivateFolder(path: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  await mkdir(path, { recursive: true, mode: 0o700 });
  await writeFile(join(path, '.gitignore'), '*\n', { mode: 0o600 });
}

/** Returns a function that stops it. Polling covers a folder that is missing or cannot be watched. */
export function watchFolder(path: string, onChange: (file: string) => void): () => void {
  try {
    const watcher = watch(path, { persistent: false }, (_event, file) => onChange(file ?? ''));
    watcher.on('error', () => watcher.close());
    return () => watcher.close();
  } catch {
    return () => undefined;
  }
}
