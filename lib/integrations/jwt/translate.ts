// Between the options and errors of jsonwebtoken, which @nestjs/jwt passes through, and ours.
import { types } from 'node:util';
import {
  JsonWebTokenError,
  type JwtSignOptions,
  type JwtVerifyOptions,
  NotBeforeError,
  TokenExpiredError,
} from '@nestjs/jwt';
import {
  exactText,
  flag,
  keepEmpty,
  list,
  OptionError,
  type Parser,
  section,
  show,
} from '../../core/common/parse.js';
import { parseSignOptions, parseVerifyOptions } from '../../core/options/token-options.js';
import { type ClaimRules, NOT_YET_VALID } from '../../core/tokens/claims.js';
import { parseToken } from '../../core/tokens/compact.js';
import type { SignRules } from '../../core/tokens/signer.js';
import { TokenError } from '../../core/tokens/token-error.js';

/** The key sets `alg` and `kid`, so `algorithm` and `keyid` have no say. */
export function signRules(options: JwtSignOptions = {}): SignRules {
  const { expiresIn, notBefore, issuer, audience, subject, jwtid: jwtId } = options;
  const { alg, kid, ...header } = options.header ?? { alg: '' };
  return parseSignOptions({ expiresIn, notBefore, issuer, audience, subject, jwtId, header });
}

const textOrPattern: Parser<string | RegExp> = (value, option) =>
  types.isRegExp(value) ? value : exactText(value, option);

const timestamp: Parser<number> = (value, option) => {
  if (typeof value === 'number') return value;
  throw new OptionError(option, `${show(value)} is not a number. Give seconds since 1970.`);
};

const jsonwebtokenRules = section({
  audience: keepEmpty(list(textOrPattern)),
  ignoreExpiration: flag,
  ignoreNotBefore: flag,
  nonce: keepEmpty(exactText),
  clockTimestamp: timestamp,
});

/** The key decides the algorithm, so `algorithms` has no say. */
export function claimRules(options: JwtVerifyOptions = {}): ClaimRules {
  const { issuer, subject, jwtid: jwtId, maxAge, clockTolerance } = options;
  const { ignoreExpiration, ignoreNotBefore, nonce } = options;
  // To jsonwebtoken, 0, NaN and '' mean that these two are not set.
  const audience = options.audience || undefined;
  const clockTimestamp = options.clockTimestamp || undefined;
  return {
    ...parseVerifyOptions({ issuer, subject, jwtId, maxAge, clockTolerance }),
    ...jsonwebtokenRules(
      { audience, ignoreExpiration, ignoreNotBefore, nonce, clockTimestamp },
      '',
    ),
  };
}

/** The error that code written for @nestjs/jwt catches, with our `code` on it. */
export function asJsonWebTokenError(error: unknown, token: string): unknown {
  if (!(error instanceof TokenError) || error.code === 'SECRET_FETCH_FAILURE') return error;
  const date = (claim: string): Date => new Date(Number(parseToken(token).claims[claim]) * 1000);
  const translated =
    error.code === 'TOKEN_EXPIRED'
      ? new TokenExpiredError('jwt expired', date('exp'))
      : error.message === NOT_YET_VALID
        ? new NotBeforeError('jwt not active', date('nbf'))
        : new JsonWebTokenError(error.message);
  return Object.assign(translated, { code: error.code });
}
