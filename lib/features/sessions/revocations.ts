import type { Json } from '../../core/common/json.js';
import { subjectOf } from '../../core/tokens/claim-path.js';
import type { DenyList } from '../../core/tokens/deny-list.js';
import { digest } from '../state/shared-state.js';

export interface Revocation {
  readonly at: number;
  readonly until: number;
}

// The signature is left out, since anyone can turn one ECDSA signature into another.
export const tokenId = (token: string): string =>
  `t:${digest(token.slice(0, token.lastIndexOf('.')))}`;
export const familyId = (sid: string): string => `f:${digest(sid)}`;
export const subjectId = (sub: string): string => `s:${digest(sub)}`;

/** Every revocation that still matters, in memory, so that a request needs no I/O. */
export class Revocations implements DenyList {
  version = 1;
  readonly #byId = new Map<string, Revocation>();
  /** Until then, no `sub` is worth hashing. */
  #hasSubjects = false;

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

  add(id: string, { at, until }: Revocation): void {
    const known = this.#byId.get(id);
    const next = { at: Math.max(at, known?.at ?? 0), until: Math.max(until, known?.until ?? 0) };
    this.#byId.set(id, next);
    this.#hasSubjects ||= id.startsWith('s:');
    if (next.at !== known?.at) this.version++;
  }

  forgetExpired(now: number): void {
    for (const [id, { until }] of this.#byId) {
      if (until <= now) this.#byId.delete(id);
    }
  }

  #revokedAt(claims: Json): number {
    const sub = this.#hasSubjects ? subjectOf(claims) : undefined;
    return sub === undefined ? -1 : (this.#byId.get(subjectId(sub))?.at ?? -1);
  }
}
