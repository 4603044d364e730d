/** The reasons for which a token is refused. */
export const ERROR_CODES = {
  TOKEN_REQUIRED: 'TOKEN_REQUIRED',
  TOKEN_EXPIRED: 'TOKEN_EXPIRED',
  INVALID_TOKEN: 'INVALID_TOKEN',
  TOKEN_REVOKED: 'TOKEN_REVOKED',
  /** The keys could not be read, so the token may well be valid. */
  SECRET_FETCH_FAILURE: 'SECRET_FETCH_FAILURE',
} as const;

export type TokenErrorCode = keyof typeof ERROR_CODES;

/** A refused token. The message holds nothing from the token, and is safe to show to its sender. */
export class TokenError extends Error {
  override readonly name = 'TokenError';
  /** The HTTP status that fits: 401, or 503 for `SECRET_FETCH_FAILURE`. */
  readonly statusCode: number;
  // With these two, Nest answers an uncaught TokenError with its status, and not with 500.
  readonly status: number;
  readonly expose = true;

  constructor(
    readonly code: TokenErrorCode,
    message: string,
  ) {
    super(message);
    this.statusCode = this.status = code === 'SECRET_FETCH_FAILURE' ? 503 : 401;
  }
}

export function invalid(message: string): TokenError {
  return new TokenError('INVALID_TOKEN', message);
}

/** For metrics: the status of the key that a refused token was traced to. */
export const keyStates = new WeakMap<object, string>();
