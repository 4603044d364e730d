import { parse as parseCookies } from 'cookie';
import type { Carrier } from './carrier.js';

const SCHEME = /^\s*bearer\s+/i;

/** The token of a `Bearer` header (RFC 6750 section 2.1), or '' if there is none. */
export function bearerToken(header: unknown): string {
  const scheme = typeof header === 'string' ? SCHEME.exec(header) : null;
  return scheme ? scheme.input.slice(scheme[0].length).trimEnd() : '';
}

/** The carrier's token, or ''. The cookie counts only where nothing else gives one. */
export function findToken({ credential, headers }: Carrier, cookie: string | undefined): string {
  if (typeof credential === 'string') return credential.replace(SCHEME, '').trim();
  const token = bearerToken(headers?.authorization);
  if (token || cookie === undefined || typeof headers?.cookie !== 'string') return token;
  return parseCookies(headers.cookie)[cookie] ?? '';
}
