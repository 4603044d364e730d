import { parse as parseCookies } from 'cookie';
import { BEARER, withoutScheme } from '../tokens/compact.js';
import type { Carrier } from './carrier.js';

/** The token of a `Bearer` header (RFC 6750 section 2.1), or '' if there is none. */
function bearerToken(header: unknown): string {
  if (typeof header !== 'string') return '';
  const length = header.startsWith('Bearer ') ? 7 : BEARER.exec(header)?.[0].length;
  return length === undefined ? '' : header.slice(length).trim();
}

/** The carrier's token, or ''. The cookie counts only where nothing else gives one. */
export function findToken({ credential, headers }: Carrier, cookie: string | undefined): string {
  if (typeof credential === 'string') return withoutScheme(credential);
  const token = bearerToken(headers?.authorization);
  if (token || cookie === undefined || typeof headers?.cookie !== 'string') return token;
  return parseCookies(headers.cookie)[cookie] ?? '';
}
