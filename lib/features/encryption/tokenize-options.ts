import { isJsonObject } from '../../core/common/json.js';
import {
  duration,
  flag,
  integer,
  oneOf,
  OptionError,
  type Parser,
  section,
} from '../../core/common/parse.js';
import type { Duration } from '../../core/options/module-options.js';
import { isJsonValue } from './fields.js';
import { type FormatName, FORMATS } from './token-formats.js';

export interface TokenizeOptions {
  /** Default: `'uuid'`. */
  format?: FormatName;
  /** Default: 16 digits, or 24 letters and digits. */
  length?: number;
  /** Gives equal values one token, for as long as that token lives. */
  deterministic?: boolean;
  /** Default: never. A bare number is seconds. */
  expiresIn?: Duration;
  /** What `describe` gives back: a plain object of up to 4 KiB as JSON. */
  metadata?: object;
}

const MAX_METADATA = 4096;

function jsonOf(value: unknown): string | undefined {
  try {
    return isJsonObject(value) && isJsonValue(value) ? JSON.stringify(value) : undefined;
  } catch {
    // It refers to itself.
    return undefined;
  }
}

const metadata: Parser<object> = (value, option) => {
  const json = jsonOf(value);
  if (json === undefined) {
    throw new OptionError(option, 'must be a plain object that JSON gives back as it is.');
  }
  const size = Buffer.byteLength(json);
  if (size <= MAX_METADATA) return JSON.parse(json) as object;
  throw new OptionError(
    option,
    `it has ${size} bytes as JSON, and the limit is ${MAX_METADATA}. Put less in it.`,
  );
};

export const tokenizeOptions = section({
  format: oneOf(Object.keys(FORMATS) as FormatName[]),
  length: integer(1, 64),
  deterministic: flag,
  expiresIn: duration('seconds'),
  metadata,
});
