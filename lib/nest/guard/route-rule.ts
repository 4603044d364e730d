import type { Keyring } from '../../core/keyring.js';
import { namesAt } from '../../core/tokens/claim-path.js';
import type { Claims } from '../../core/tokens/claims.js';
import type { Trust } from '../../core/tokens/proof.js';
import type { Refusal } from './carrier.js';
import { ACCESS, accessOf, listsGuard, ROLES, SCOPES } from './route-metadata.js';

/** What a route that is not public asks of a token. */
export interface RouteRule {
  readonly trusted: readonly Trust[];
  /** Whether `@AcceptKeys` runs the guard if no global one has. */
  readonly isImplied: boolean;
  /** Present where the route has `@Roles` or `@Scopes`. Returns a refusal if the claims fall short. */
  readonly permits?: (claims: Claims) => Refusal | undefined;
}

function forbidden(message: string): Refusal {
  return { statusCode: 403, code: 'INSUFFICIENT_SCOPE', message };
}

export function ruleOf(keyring: Keyring, type: object, handler: object): RouteRule | 'public' {
  const on = (target: object, key: string): string[] | 'public' | undefined =>
    Reflect.getMetadata(key, target) as string[] | undefined;
  if (on(handler, ACCESS) === 'public' && !on(handler, ROLES) && !on(handler, SCOPES)) {
    return 'public';
  }
  const access = accessOf(type, handler);
  const [roles, scopes] = [ROLES, SCOPES].map((key) => on(handler, key) ?? on(type, key));
  if (access === 'public' && !roles && !scopes) return access;

  const { accept, rolesClaim, scopesClaim } = keyring.settings.guard;
  const namesRings = typeof access === 'object';
  const isImplied = namesRings && !listsGuard(type, handler);
  const trusted = keyring.trusts(namesRings ? access : accept, '@AcceptKeys');
  if (!roles && !scopes) return { trusted, isImplied };
  const permits = (claims: Claims): Refusal | undefined => {
    if (Array.isArray(roles) && !namesAt(claims, rolesClaim).some((role) => roles.includes(role))) {
      return forbidden('The token lacks a role that this needs.');
    }
    // RFC 8693 section 4.2: scopes are one text, with spaces between.
    const held = namesAt(claims, scopesClaim).flatMap((text) => text.split(' '));
    const lacks = Array.isArray(scopes) && !scopes.every((scope) => held.includes(scope));
    return lacks ? forbidden('The token lacks a scope that this needs.') : undefined;
  };
  return { trusted, isImplied, permits };
}
