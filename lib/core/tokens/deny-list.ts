import type { Json } from '../common/json.js';

/** Single tokens, logins and users that are revoked while their keys live on. */
export interface DenyList {
  /** Above zero, and changes whenever the list grows. */
  readonly version: number;
  denies(token: string, claims: Json): boolean;
  /** The time to sign into a token as `iat_ms`, by which a revocation of its user finds it. */
  stampFor(claims: Json): number;
}
