import { callable, section } from '../../core/common/parse.js';
import type { ListedRow } from '../../core/replica/state-store.js';
import { isUnnamed, unnamedKey } from '../../core/replica/unnamed-rows.js';
import { inParallel } from '../state/in-parallel.js';
import type { SharedState } from '../state/shared-state.js';
import { EncryptionError } from './encryption-error.js';
import type { EncryptionService } from './encryption.service.js';
import { isEnvelope } from './envelope.js';
import { isTokenRow } from './token-rows.js';

/** Counts of tokenized values. */
export interface TokenProgress {
  scanned: number;
  reencrypted: number;
  /** Rows that are left under an old key that still lives. Destroy no key until this is 0. */
  skipped: number;
}

export interface ReencryptTokens {
  /** Called after each page. */
  onProgress?(progress: TokenProgress): unknown;
  /** Stops before the next page. */
  signal?: AbortSignal;
  /** Your tokens, for the values whose rows do not name them. See "Tokenization" in the docs. */
  tokens?: Iterable<string> | AsyncIterable<string>;
}

const anything = (value: unknown): unknown => value;
const checkNames = section({ onProgress: callable, signal: anything, tokens: anything });

/** `keysOf` gives the keys that a token's rows may have. */
export async function reencryptRows(
  state: SharedState,
  encryption: EncryptionService,
  options: ReencryptTokens,
  keysOf: (token: string) => Promise<string[]>,
): Promise<TokenProgress> {
  checkNames(options, '');
  const names = new Map<string, string>();
  for await (const token of options.tokens ?? []) {
    options.signal?.throwIfAborted();
    for (const key of await keysOf(token)) names.set(unnamedKey(key), key);
  }

  /** Whoever changes or deletes the row meanwhile wins. */
  const move = async ({ value, expiresAt }: ListedRow, key: string): Promise<boolean> =>
    state.swap(key, value, {
      value: await encryption.reencrypt(value, { context: key }),
      expiresAt,
    });

  const progress = { scanned: 0, reencrypted: 0, skipped: 0 };
  const visit = async (row: ListedRow): Promise<void> => {
    const key = names.get(row.key) ?? row.key;
    const isOurs = isTokenRow(key) || (isUnnamed(key) && isEnvelope(row.value));
    if (!isOurs || (row.expiresAt ?? Infinity) <= Date.now()) return;
    const count = key.startsWith('value:') ? 1 : 0;
    progress.scanned += count;
    try {
      if (encryption.needsReencrypt(row.value) && (await move(row, key))) {
        progress.reencrypted += count;
      }
    } catch (error) {
      // One row that cannot be opened must not keep the others under a leaked key.
      if (!(error instanceof EncryptionError)) throw error;
      if (error.code !== 'KEY_DESTROYED') progress.skipped++;
    }
  };

  // With no rows to load, this only reads the latest keys from the store.
  await encryption.reencryptAll({ load: () => Promise.resolve([]), save: () => Promise.resolve() });
  for await (const rows of state.rows()) {
    options.signal?.throwIfAborted();
    await inParallel(rows, visit);
    if (rows.length > 0) await options.onProgress?.({ ...progress });
  }
  return progress;
}
