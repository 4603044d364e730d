import { Injectable } from '@nestjs/common';
import { Keyring } from '../../core/keyring.js';
import {
  parseSignOptions,
  parseVerifyOptions,
  type SignOptions,
  type VerifyOptions,
} from '../../core/options/token-options.js';
import type { Claims } from '../../core/tokens/claims.js';

/** Signs and verifies HMAC tokens. Each `keyId` has its own secret, so its tokens pass nowhere else. */
@Injectable()
export class TokenService {
  readonly #keyring: Keyring;

  constructor(keyring: Keyring) {
    this.#keyring = keyring;
  }

  /** Signs the payload's JSON with the current secret. */
  async signToken(props: { keyId: string; payload: object } & SignOptions): Promise<string> {
    const { keyId, payload, ...options } = props;
    return this.#keyring.secret(keyId).sign(payload, parseSignOptions(options));
  }

  /** Resolves to the token's claims, or rejects with a `TokenError`. The token needs no `kid`. */
  async verifyToken<T = Claims>(
    props: { keyId: string; token: string } & VerifyOptions,
  ): Promise<T> {
    const { keyId, token, ...options } = props;
    const trusted = this.#keyring.trustsOfSecret(keyId);
    return (await this.#keyring.verifier.verify(token, trusted, parseVerifyOptions(options)))
      .claims as T;
  }
}
