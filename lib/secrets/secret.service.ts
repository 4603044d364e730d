import type { KeyObject } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Keyring } from '../keyring.js';
import { withoutLineEnd } from '../keys/material.js';
import { retireAll, revoke } from '../ring/lifecycle.js';
import type { Change } from '../ring/ring-replica.js';
import { settleAll } from '../ring/ring-set.js';

const textOf = (key: KeyObject): string => withoutLineEnd(key).export().toString();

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
    return { current: textOf(ring.signer.key), previous: previous && textOf(previous.key) };
  }

  /** The secret that signs. Its UTF-8 bytes are the HMAC key. */
  getCurrent(keyId: string): string {
    return textOf(this.#keyring.secret(keyId).ring.signer.key);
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
