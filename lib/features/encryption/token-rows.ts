// The rows of tokenized values. docs/formats.md describes them.
import { digest } from '../../core/common/digest.js';
import { exactText } from '../../core/common/parse.js';
import { DAY } from '../../core/common/timing.js';
import { isUnnamed, unnamedKey } from '../../core/replica/unnamed-rows.js';
import type { SharedState } from '../state/shared-state.js';
import { isEnvelope, parseEnvelope } from './envelope.js';

export const valueKeyOf = (token: string): string => `value:${digest(exactText(token, 'token'))}`;

/** The row of a value's metadata and expiry, if it has either. */
export const aboutKeyOf = (valueKey: string): string => `about:${valueKey}`;

/** How long a deletion is on record, and so for how long a copy may be repeated. */
export const GONE_LIFE = 30 * DAY;

/** The row that records a value's deletion, for `jwks copy`. Undefined for a row of no value. */
export function goneKeyOf(key: string): string | undefined {
  if (isUnnamed(key)) return `gone:${key}`;
  const valueKey = /^(?:about:)?(value:.*)$/.exec(key)?.[1];
  return valueKey && `gone:${unnamedKey(valueKey)}`;
}

export async function deleteValue(state: SharedState, valueKey: string): Promise<void> {
  for (const key of [valueKey, aboutKeyOf(valueKey)]) {
    // Re-encrypting may change the row between the two calls.
    for (let row = await state.get(key); row !== undefined; row = await state.get(key)) {
      if (await state.swap(key, row, undefined)) break;
    }
  }
}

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
