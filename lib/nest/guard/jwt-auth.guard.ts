import { type CanActivate, type ExecutionContext, Injectable, SetMetadata } from '@nestjs/common';
import { Keyring } from '../../core/keyring.js';
import type { BearerRules } from '../../core/tokens/bearer.js';
import { TokenError } from '../../core/tokens/token-error.js';
import type { Verified } from '../../core/tokens/verifier.js';
import { type Carrier, carrierOf, type Refusal } from './carrier.js';
import { findToken } from './find-token.js';
import { IS_GUARD, perRoute } from './route-metadata.js';
import { type RouteRule, ruleOf } from './route-rule.js';

/** The calls that `ImpliedGuard` need not judge again. All guards of a call share one context. */
export const judged = new WeakSet<ExecutionContext>();

/** Verifies the bearer token, and sets `request.user` to its claims. */
@Injectable()
@SetMetadata(IS_GUARD, true)
export class JwtAuthGuard implements CanActivate {
  readonly #keyring: Keyring;
  readonly #cookie: string | undefined;
  readonly #bearer: BearerRules;
  readonly #ruleOf = perRoute((type, handler) => ruleOf(this.#keyring, type, handler));

  constructor(keyring: Keyring) {
    this.#keyring = keyring;
    this.#cookie = keyring.settings.guard.cookie;
    this.#bearer = keyring.settings.guard;
  }

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const rule = this.#ruleOf(context);
    if (rule === 'public') return true;
    if (rule.isImplied) judged.add(context);
    const carrier = carrierOf(context);
    if (!carrier) return false;

    try {
      const verified = this.#keyring.verifier.verify(
        findToken(carrier, this.#cookie),
        rule.trusted,
        undefined,
        this.#bearer,
      );
      return verified instanceof Promise
        ? admitLater(verified, rule, carrier, context)
        : admit(verified, rule, carrier, context);
    } catch (error) {
      return fail(error, carrier, context);
    }
  }
}

function admit(
  { claims }: Verified,
  rule: RouteRule,
  carrier: Carrier,
  context: ExecutionContext,
): boolean | Promise<never> {
  const refusal = rule.permits?.(claims);
  if (refusal) return refuse(refusal, carrier, context);
  carrier.holder.user = claims;
  return true;
}

function admitLater(
  verified: Promise<Verified>,
  rule: RouteRule,
  carrier: Carrier,
  context: ExecutionContext,
): Promise<boolean> {
  return verified.then(
    (late) => admit(late, rule, carrier, context),
    (error: unknown) => fail(error, carrier, context),
  );
}

function fail(error: unknown, carrier: Carrier, context: ExecutionContext): Promise<never> {
  if (!(error instanceof TokenError)) throw error;
  return refuse(error, carrier, context);
}

async function refuse(
  refusal: Refusal,
  carrier: Carrier,
  context: ExecutionContext,
): Promise<never> {
  // A socket outlives its messages, and must not keep the claims of an earlier one.
  carrier.holder.user = undefined;
  throw await carrier.refusal(refusal, context);
}
