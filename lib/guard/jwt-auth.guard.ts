import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import { Keyring } from '../keyring.js';
import { TokenError } from '../tokens/token-error.js';
import type { Verified } from '../tokens/verifier.js';
import { type Carrier, carrierOf } from './carrier.js';
import { type Access, ACCESS } from './decorators.js';
import { findToken } from './find-token.js';

/** Verifies the bearer token, and sets `request.user` to its claims. */
@Injectable()
export class JwtAuthGuard implements CanActivate {
  readonly #keyring: Keyring;

  constructor(keyring: Keyring) {
    this.#keyring = keyring;
  }

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const keyring = this.#keyring;
    const { accept, cookie } = keyring.settings.guard;
    const access = (Reflect.getMetadata(ACCESS, context.getHandler()) ??
      Reflect.getMetadata(ACCESS, context.getClass()) ??
      accept) as Access;
    if (access === 'public') return true;
    const carrier = carrierOf(context);
    if (!carrier) return false;

    try {
      const trusted = keyring.trusts(access, '@AcceptKeys');
      const verified = keyring.verifier.verify(findToken(carrier, cookie), trusted);
      if (!(verified instanceof Promise)) return admit(carrier, verified);
      return verified.then(
        (late) => admit(carrier, late),
        (error: unknown) => refuse(carrier, context, error),
      );
    } catch (error) {
      return refuse(carrier, context, error);
    }
  }
}

function admit({ holder }: Carrier, { claims }: Verified): boolean {
  holder.user = claims;
  return true;
}

async function refuse(carrier: Carrier, context: ExecutionContext, error: unknown): Promise<never> {
  // A socket outlives its messages, and must not keep the claims of an earlier one.
  carrier.holder.user = undefined;
  throw error instanceof TokenError ? await carrier.refusal(error, context) : error;
}
