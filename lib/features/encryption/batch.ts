import { messageOf } from '../../core/common/log.js';
import type { EncryptionOptions } from './binding.js';

/** A stored value, and what it was bound to. */
export interface BatchRow<Id> extends EncryptionOptions {
  id: Id;
  value: string;
}

export interface BatchProgress<Id> {
  /** The last row that is done. Pass it as `after` to go on from there. */
  cursor: Id | undefined;
  scanned: number;
  reencrypted: number;
}

export interface ReencryptBatch<Id> {
  /** The next rows in order of id, after this one. None: the work is done. A row with no value is passed over. */
  load(after: Id | undefined): Promise<(Omit<BatchRow<Id>, 'value'> & { value?: string | null })[]>;
  /** Stores the new value. Write only if the row still holds `row.value`. */
  save(row: BatchRow<Id>, value: string): Promise<unknown>;
  after?: Id;
  /** Called after each page. */
  onProgress?(progress: BatchProgress<Id>): unknown;
  /** Stops before the next page. */
  signal?: AbortSignal;
}

interface Reencrypter {
  needsReencrypt(encrypted: string): boolean;
  reencrypt(encrypted: string, options: EncryptionOptions): Promise<string>;
}

export async function runBatch<Id>(
  values: Reencrypter,
  batch: ReencryptBatch<Id>,
): Promise<BatchProgress<Id>> {
  const progress: BatchProgress<Id> = { cursor: batch.after, scanned: 0, reencrypted: 0 };
  for (;;) {
    batch.signal?.throwIfAborted();
    const rows = await batch.load(progress.cursor);
    if (rows.length === 0) return progress;
    if (rows.at(-1)?.id === progress.cursor) {
      throw new Error('load() gave the same rows again. Return only those after the id.');
    }
    for (const row of rows) {
      const { id, value, tenant, context, path } = row;
      try {
        if (value !== null && value !== undefined && values.needsReencrypt(value)) {
          const next = await values.reencrypt(value, { tenant, context, path });
          await batch.save(row as BatchRow<Id>, next);
          progress.reencrypted++;
        }
      } catch (error) {
        throw new Error(`Cannot re-encrypt the row ${String(id)}: ${messageOf(error)}`);
      }
      progress.cursor = id;
      progress.scanned++;
    }
    await batch.onProgress?.({ ...progress });
  }
}
