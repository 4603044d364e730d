import { digest } from '../common/digest.js';
import type { Json } from '../common/json.js';
import { subjectOf } from './claim-path.js';

export interface Revocation {
  readonly id: string;
  readonly at: number;
  readonly until: number;
}

// The signature is left out, since anyone can turn one ECDSA signature into another.
export const tokenId = (token: string): string =>
  `t:${digest(token.slice(0, token.lastIndexOf('.')))}`;
export const familyId = (sid: string): string => `f:${digest(sid)}`;
export const subjectId = (sub: string): string => `s:${digest(sub)}`;

/**
 * The single tokens, logins and users that are revoked, in memory, so that a request needs no I/O.
 * Every app has one. It stays empty, and costs a request nothing, unless `RefreshModule` fills it.
 */
export class DenyList {
  readonly #byId = new Map<string, Revocation>();
  /** Until then, no `sub` is worth hashing. */
  #hasSubjects = false;
  #version = 0;
  #isLoaded = false;

  /** Zero while it has held nothing, and changes whenever it grows. */
  get version(): number {
    return this.#version;
  }

  /** Whether this app revokes single tokens, which must then be stamped when they are signed. */
  get isLoaded(): boolean {
    return this.#isLoaded;
  }

  get all(): ReadonlyMap<string, Revocation> {
    return this.#byId;
  }

  denies(token: string, claims: Json): boolean {
    if (this.#byId.size === 0) return false;
    const { sid, iat, iat_ms: stamp } = claims;
    if (this.#byId.has(tokenId(token))) return true;
    if (typeof sid === 'string' && this.#byId.has(familyId(sid))) return true;
    // A token that we did not stamp is from the start of its second, or of time.
    const issuedAt = typeof stamp === 'number' ? stamp : typeof iat === 'number' ? iat * 1000 : 0;
    return issuedAt <= this.#revokedAt(claims);
  }

  /** The time in milliseconds, and always after the subject's last revocation. */
  stampFor(claims: Json): number {
    return Math.max(Date.now(), this.#revokedAt(claims) + 1);
  }

  /** Takes in what was read from the store, even if that is nothing. */
  load(revocations: readonly Revocation[]): void {
    for (const revocation of revocations) this.#add(revocation);
    this.#isLoaded = true;
  }

  forgetExpired(now: number): void {
    for (const [id, { until }] of this.#byId) {
      if (until <= now) this.#byId.delete(id);
    }
  }

  #add({ id, at, until }: Revocation): void {
    const known = this.#byId.get(id);
    const next = {
      id,
      at: Math.max(at, known?.at ?? 0),
      until: Math.max(until, known?.until ?? 0),
    };
    this.#byId.set(id, next);
    this.#hasSubjects ||= id.startsWith('s:');
    if (next.at !== known?.at) this.#version++;
  }

  #revokedAt(claims: Json): number {
    const sub = this.#hasSubjects ? subjectOf(claims) : undefined;
    return sub === undefined ? -1 : (this.#byId.get(subjectId(sub))?.at ?? -1);
  }
}
