/* eslint-disable @typescript-eslint/no-explicit-any -- the signatures are those of @nestjs/jwt */
import { Inject, Injectable } from '@nestjs/common';
import { JwtService, type JwtSignOptions, type JwtVerifyOptions } from '@nestjs/jwt';
import { LRUCache } from 'lru-cache';
import { Keyring } from '../../core/keyring.js';
import { readKeys } from '../../core/keys/import.js';
import { fingerprintOf } from '../../core/keys/material.js';
import type { Trust } from '../../core/tokens/proof.js';
import type { Signer } from '../../core/tokens/signer.js';
import type { Verified } from '../../core/tokens/verifier.js';
import { asJsonWebTokenError, claimRules, signRules } from './translate.js';

function fingerprintIn(input: unknown): string {
  try {
    const { key = input, passphrase } = input as { key?: unknown; passphrase?: string };
    const [found] = readKeys(key, passphrase, true);
    return found ? fingerprintOf(found.key) : '';
  } catch {
    return '';
  }
}

/**
 * Stands in for `JwtService`: `{ provide: JwtService, useClass: RotatingJwtService }`. It signs with
 * the first ring of `guard.accept`, and verifies with all of them.
 */
@Injectable()
export class RotatingJwtService extends JwtService {
  readonly #keyring: Keyring;
  readonly #fingerprints = new LRUCache<object | string, string>({
    max: 100,
    memoMethod: fingerprintIn,
  });

  // Named, or Nest would inject what the base class asks for.
  constructor(@Inject(Keyring) keyring: Keyring) {
    super();
    this.#keyring = keyring;
  }

  override sign(payload: string | object, options?: JwtSignOptions): string {
    const signer = this.#signer(options);
    return signer
      ? signer.signNow(payload, signRules(options))
      : super.sign(payload as object, options);
  }

  override async signAsync(payload: string | object, options?: JwtSignOptions): Promise<string> {
    const signer = this.#signer(options);
    return signer
      ? signer.sign(payload, signRules(options))
      : super.signAsync(payload as object, options);
  }

  override verify<T extends object = any>(token: string, options?: JwtVerifyOptions): T {
    const trusted = this.#trusted(options);
    if (!trusted) return super.verify(token, options);
    try {
      const verified = this.#keyring.verifier.verifyNow(token, trusted, claimRules(options));
      return this.#result(token, verified, options) as T;
    } catch (error) {
      throw asJsonWebTokenError(error, token);
    }
  }

  override async verifyAsync<T extends object = any>(
    token: string,
    options?: JwtVerifyOptions,
  ): Promise<T> {
    const trusted = this.#trusted(options);
    if (!trusted) return super.verifyAsync(token, options);
    try {
      const verified = await this.#keyring.verifier.verify(token, trusted, claimRules(options));
      return this.#result(token, verified, options) as T;
    } catch (error) {
      throw asJsonWebTokenError(error, token);
    }
  }

  #result(token: string, { claims }: Verified, options: JwtVerifyOptions | undefined): unknown {
    return options?.complete ? this.decode(token, { complete: true }) : claims;
  }

  #signer({ secret, privateKey }: JwtSignOptions = {}): Signer | undefined {
    const [name] = this.#rings(secret || privateKey) ?? [];
    return name === undefined ? undefined : this.#keyring.signerOf(name);
  }

  #trusted({ secret, publicKey }: JwtVerifyOptions = {}): readonly Trust[] | undefined {
    const names = this.#rings(secret || publicKey);
    return names && this.#keyring.trusts(names, 'guard.accept');
  }

  /**
   * The rings for a call. One that passes a key which a ring took over gets that ring. Any other key
   * is the caller's own business, and must not be mistaken for ours.
   */
  #rings(key: object | string | undefined): readonly string[] | undefined {
    const { accept } = this.#keyring.settings.guard;
    if (!key) return accept;
    const fingerprint = this.#fingerprints.memo(key);
    const name = this.#keyring.rings.find((ring) => ring.wasGiven(fingerprint))?.name;
    if (name === undefined) return undefined;
    return accept.includes(name) ? accept : [name];
  }
}
