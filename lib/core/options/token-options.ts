import { isUint8Array } from 'node:util/types';
import {
  duration,
  exactText,
  keepEmpty,
  list,
  object,
  OptionError,
  type Parser,
  section,
} from '../common/parse.js';
import type { ClaimRules } from '../tokens/claims.js';
import type { SignRules } from '../tokens/signer.js';
import type { Duration } from './module-options.js';

/** Options for one token. A bare number is seconds. */
export interface SignOptions {
  /** Default: the payload's `exp`, else `tokens.expiresIn`. Never more than the retention. */
  expiresIn?: Duration;
  notBefore?: Duration;
  issuer?: string;
  audience?: string | string[];
  subject?: string;
  jwtId?: string;
  /** More header members, such as `typ`. The key sets `alg` and `kid`. */
  header?: Record<string, unknown>;
}

/** What one token must satisfy, over the module's `tokens` option. A bare number is seconds. */
export interface VerifyOptions {
  issuer?: string | string[];
  audience?: string | string[];
  subject?: string;
  jwtId?: string;
  /** The longest time since `iat`. */
  maxAge?: Duration;
  /** How far the issuer's clock may be from ours, either way. */
  clockTolerance?: Duration;
  requiredClaims?: string[];
}

const header: Parser<Record<string, unknown>> = (value, option) => {
  const members = object(value, option);
  const taken = ['alg', 'kid', 'crit', 'b64'].find((name) => Object.hasOwn(members, name));
  if (taken) throw new OptionError(`${option}.${taken}`, 'cannot be set. Remove it.');
  return members;
};

// An empty expectation must match nothing, and never switch its check off.
const expected = keepEmpty(exactText);
const anyOf = keepEmpty(list(exactText));

const signOptions = section({
  expiresIn: duration('seconds', 'any'),
  notBefore: duration('seconds', 'any'),
  issuer: exactText,
  audience: list(exactText),
  subject: exactText,
  jwtId: exactText,
  header,
});

export const verifyShape = {
  issuer: anyOf,
  audience: anyOf,
  subject: expected,
  jwtId: expected,
  maxAge: duration('seconds', 'zero or more'),
  clockTolerance: duration('seconds', 'zero or more'),
  requiredClaims: list(exactText),
};

const verifyOptions = section(verifyShape);

export function parseSignOptions(options: SignOptions | undefined): SignRules {
  return options ? signOptions(options, '') : {};
}

/** Undefined if there are none, which spares the verifier from joining them with its own. */
export function parseVerifyOptions(options: VerifyOptions | undefined): ClaimRules | undefined {
  const rules = options && verifyOptions(options, '');
  return rules && Object.keys(rules).length > 0 ? rules : undefined;
}

/** What a token can be bound to. Text stands for its UTF-8 bytes, and a number for its text. */
export type BoundValue = string | number | Uint8Array;

/** The bytes of a `boundTo`, or undefined if it is missing or empty. It may be secret: never show it. */
export function parseBoundValue(value: unknown): Uint8Array | undefined {
  if (value === undefined || value === null) return undefined;
  const given = typeof value === 'number' && Number.isFinite(value) ? String(value) : value;
  // In UTF-8 all lone surrogates become one character, which would make different texts equal.
  if (isUint8Array(given) || (typeof given === 'string' && given.isWellFormed())) {
    return given.length > 0 ? Buffer.from(given) : undefined;
  }
  throw new OptionError('boundTo', 'must be well-formed text, a finite number or a Buffer.');
}
