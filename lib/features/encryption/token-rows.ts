// The rows of tokenized values. docs/formats.md describes them.
import { digest } from '../../core/common/digest.js';
import { exactText } from '../../core/common/parse.js';
import { isUnnamed } from '../../core/replica/unnamed-rows.js';
import type { SharedState } from '../state/shared-state.js';
import { isEnvelope, parseEnvelope } from './envelope.js';

export const valueKeyOf = (token: string): string => `value:${digest(exactText(token, 'token'))}`;

/** The row of a value's metadata and expiry, if it has either. */
export const aboutKeyOf = (valueKey: string): string => `about:${valueKey}`;

/** Each of these is encrypted, and bound to its key, so that a row which is moved gives an error. */
export const isTokenRow = (key: string): boolean => /^(value|about|token):/.test(key);

/** How many live tokenized values a data key guards. `isExact` is false if it may be fewer. */
export async function countUnder(
  state: SharedState,
  kid: string,
): Promise<{ count: number; isExact: boolean }> {
  const keys = new Set<string>();
  let isExact = true;
  for await (const rows of state.rows()) {
    for (const { key, value, expiresAt } of rows) {
      const mayBeValue = key.startsWith('value:') || isUnnamed(key);
      const isLive = expiresAt === null || expiresAt > Date.now();
      if (!mayBeValue || !isLive || !isEnvelope(value) || parseEnvelope(value).kid !== kid) {
        continue;
      }
      keys.add(key);
      isExact &&= !isUnnamed(key);
    }
  }
  return { count: keys.size, isExact };
}
