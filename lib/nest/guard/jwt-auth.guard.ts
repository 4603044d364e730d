import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import { Keyring } from '../../core/keyring.js';
import { TokenError } from '../../core/tokens/token-error.js';
import type { Verified } from '../../core/tokens/verifier.js';
import { type Carrier, carrierOf, type Refusal } from './carrier.js';
import { findToken } from './find-token.js';
import { type RouteRule, ruleOf } from './route-rule.js';

/** Verifies the bearer token, and sets `request.user` to its claims. */
@Injectable()
export class JwtAuthGuard implements CanActivate {
  readonly #keyring: Keyring;
  readonly #cookie: string | undefined;
  /** By class and then handler, since classes with different rules can inherit one handler. */
  readonly #rules = new WeakMap<object, WeakMap<object, RouteRule | 'public'>>();

  constructor(keyring: Keyring) {
    this.#keyring = keyring;
    this.#cookie = keyring.settings.guard.cookie;
  }

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const rule = this.#ruleOf(context.getClass(), context.getHandler());
    if (rule === 'public') return true;
    const carrier = carrierOf(context);
    if (!carrier) return false;

    try {
      const verified = this.#keyring.verifier.verify(
        findToken(carrier, this.#cookie),
        rule.trusted,
      );
      return verified instanceof Promise
        ? admitLater(verified, rule, carrier, context)
        : admit(verified, rule, carrier, context);
    } catch (error) {
      return fail(error, carrier, context);
    }
  }

  #ruleOf(type: object, handler: object): RouteRule | 'public' {
    let rules = this.#rules.get(type);
    if (!rules) this.#rules.set(type, (rules = new WeakMap()));
    let rule = rules.get(handler);
    if (!rule) rules.set(handler, (rule = ruleOf(this.#keyring, type, handler)));
    return rule;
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
