import { parse as parseCookies } from 'cookie';
import { BEARER, withoutScheme } from '../../core/tokens/compact.js';
import type { Carrier } from './carrier.js';

function isVisible(text: string, index: number): boolean {
  const code = text.charCodeAt(index);
  return code > 0x20 && code < 0x7f;
}

/** The token of a `Bearer` header (RFC 6750 section 2.1), or '' if there is none. */
function bearerToken(header: unknown): string {
  if (typeof header !== 'string') return '';
  // The usual header has nothing to trim, and needs no pattern.
  if (
    header.slice(0, 7) === 'Bearer ' &&
    isVisible(header, 7) &&
    isVisible(header, header.length - 1)
  ) {
    return header.slice(7);
  }
  return BEARER.test(header) ? withoutScheme(header) : '';
}

/** The carrier's token, or ''. The cookie counts only where nothing else gives one. */
export function findToken({ credential, headers }: Carrier, cookie: string | undefined): string {
  if (typeof credential === 'string') return withoutScheme(credential);
  const token = bearerToken(headers?.authorization);
  if (token || cookie === undefined || typeof headers?.cookie !== 'string') return token;
  return parseCookies(headers.cookie)[cookie] ?? '';
}
