import { Injectable } from '@nestjs/common';
import { Keyring } from '../keyring.js';
import { secretText } from '../keys/material.js';
import { retireAll, revoke } from '../ring/lifecycle.js';
import type { Change } from '../ring/ring-replica.js';
import { settleAll } from '../ring/ring-set.js';

/** The rotating HMAC secrets. `keyId` is a `SecretKeyId`, or an id from `secrets.keys`. */
@Injectable()
export class SecretService {
  readonly #keyring: Keyring;

  constructor(keyring: Keyring) {
    this.#keyring = keyring;
  }

  /** The secret that signs, and the one before it for as long as that one verifies. */
  get(keyId: string): { current: string; previous: string | undefined } {
    const { ring } = this.#keyring.secret(keyId);
    const { keys, info } = ring.snapshot;
    const previous = keys.all.find(({ kid = '' }) => info.get(kid)?.status === 'deprecated');
    return { current: secretText(ring.signer.key), previous: previous && secretText(previous.key) };
  }

  /** The secret that signs. Its UTF-8 bytes are the HMAC key. */
  getCurrent(keyId: string): string {
    return secretText(this.#keyring.secret(keyId).ring.signer.key);
  }

  /** Replaces one secret, or all. Tokens from the old one stay valid. */
  rotateSecrets(keyId?: string): Promise<void> {
    return this.#change(keyId, retireAll, 'rotateSecrets()');
  }

  /** After a leak: a new current secret and no previous one, so every old token is refused. */
  revokeSecrets(keyId?: string): Promise<void> {
    return this.#change(keyId, (ring, now) => revoke(ring, now), 'revokeSecrets()');
  }

  async #change(keyId: string | undefined, change: Change, reason: string): Promise<void> {
    const ids = keyId === undefined ? this.#keyring.secretIds : [keyId];
    await settleAll(ids.map((id) => this.#keyring.secret(id).ring.change(change, reason)));
  }
}
