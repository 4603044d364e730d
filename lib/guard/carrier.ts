import type { ExecutionContext } from '@nestjs/common';
import type { Claims } from '../tokens/claims.js';

/** Where a context brings its token, and where its claims go. */
export interface Carrier {
  readonly authorization: unknown;
  readonly holder: { user?: Claims };
}

interface Request {
  readonly headers: Record<string, unknown>;
  user?: Claims;
}

/** Undefined for a kind of context that we do not know. */
export function carrierOf(context: ExecutionContext): Carrier | undefined {
  if (context.getType() !== 'http') return undefined;
  const request = context.getArgByIndex<Request>(0);
  return { authorization: request.headers.authorization, holder: request };
}

/** The token of a `Bearer` credential (RFC 6750 section 2.1), or '' if there is none. */
export function bearerToken(authorization: unknown): string {
  if (typeof authorization !== 'string') return '';
  const scheme = /^\s*bearer\s+/i.exec(authorization);
  return scheme ? authorization.slice(scheme[0].length).trimEnd() : '';
}
