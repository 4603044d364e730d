import {
  type CanActivate,
  type ExecutionContext,
  Injectable,
  ServiceUnavailableException,
  UnauthorizedException,
} from '@nestjs/common';
import { Keyring } from '../keyring.js';
import type { Claims } from '../tokens/claims.js';
import { TokenError } from '../tokens/token-error.js';
import { bearerToken, carrierOf } from './carrier.js';
import { type Access, ACCESS } from './decorators.js';

/** Verifies the bearer token, and sets `request.user` to its claims. */
@Injectable()
export class JwtAuthGuard implements CanActivate {
  readonly #keyring: Keyring;

  constructor(keyring: Keyring) {
    this.#keyring = keyring;
  }

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const keyring = this.#keyring;
    const access = (Reflect.getMetadata(ACCESS, context.getHandler()) ??
      Reflect.getMetadata(ACCESS, context.getClass()) ??
      keyring.settings.guard.accept) as Access;
    if (access === 'public') return true;
    const carrier = carrierOf(context);
    if (!carrier) return false;

    const admit = (claims: Claims): boolean => {
      carrier.holder.user = claims;
      return true;
    };
    try {
      const trusted = access.flatMap((name) => keyring.trusts(name, '@AcceptKeys'));
      const claims = keyring.verifier.verify(bearerToken(carrier.authorization), trusted);
      if (!(claims instanceof Promise)) return admit(claims);
      return claims.then(admit, (error: unknown) => refuse(context, error));
    } catch (error) {
      return refuse(context, error);
    }
  }
}

function refuse(context: ExecutionContext, error: unknown): never {
  if (!(error instanceof TokenError)) throw error;
  const { statusCode, code, message } = error;
  if (statusCode === 503) throw new ServiceUnavailableException({ statusCode, code, message });
  // RFC 6750 section 3.1: a request with no token gets no error code.
  const challenge =
    code === 'TOKEN_REQUIRED'
      ? 'Bearer'
      : `Bearer error="invalid_token", error_description="${message}"`;
  context
    .getArgByIndex<{ header(name: string, value: string): void }>(1)
    .header('WWW-Authenticate', challenge);
  throw new UnauthorizedException({ statusCode, code, message });
}
