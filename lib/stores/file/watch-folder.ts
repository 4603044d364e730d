import { existsSync, watch } from 'node:fs';
import { basename, dirname } from 'node:path';
import { codeOf } from '../../core/common/log.js';

/**
 * Watches a path, whichever folder is there: a watcher by itself stays with a folder that is deleted
 * or moved away. `onChange` gets no file when the folder itself has come or gone. Returns a function
 * that stops it. Polling covers a folder that cannot be watched.
 */
export function watchFolder(path: string, onChange: (file?: string) => void): () => void {
  const name = basename(path);
  let stop = (): void => undefined;

  const renew = (): void => {
    stop();
    start();
    onChange();
  };
  const start = (): void => {
    try {
      const watcher = watch(path, { persistent: false }, (event, file) =>
        // The system reports the end of a folder under the folder's own name.
        event === 'rename' && file === name ? renew() : onChange(file ?? undefined),
      );
      watcher.on('error', () => watcher.close());
      stop = () => watcher.close();
    } catch (error) {
      stop = () => undefined;
      if (codeOf(error) !== 'ENOENT' || dirname(path) === path) return;
      stop = watchFolder(dirname(path), (file = name) => file === name && renew());
      // It may have been made before the watcher of its parent began.
      if (!existsSync(path)) return;
      stop();
      start();
    }
  };

  start();
  return () => stop();
}
