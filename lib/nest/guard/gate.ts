import { types } from 'node:util';
import { type ExecutionContext, Injectable, type OnModuleInit } from '@nestjs/common';
import { ApplicationConfig, ModuleRef } from '@nestjs/core';
import { Keyring } from '../../core/keyring.js';
import type { GuardSettings } from '../../core/options/guard-settings.js';
import type { Auditor } from '../../core/replica/auditor.js';
import type { BearerRules } from '../../core/tokens/bearer.js';
import { CLIENT, USE } from '../../core/tokens/claims.js';
import { invalid, TokenError } from '../../core/tokens/token-error.js';
import type { Verified } from '../../core/tokens/verifier.js';
import { type Carrier, carrierOf, type Refusal } from './carrier.js';
import { findToken, laterCookies } from './find-token.js';
import { isOurs, perRoute } from './route-metadata.js';
import { forbidden, type RouteRule, ruleOf } from './route-rule.js';
import { copyOf, dropClaims, keepClaims } from './token-claims.js';
import { setUser } from './user.js';
import { Validation } from './validation.js';

/** Marks a call that need not be judged again. All guards of a call share one context. */
const ADMITTED = Symbol('admitted');

type Marked = ExecutionContext & { [ADMITTED]?: true };

export const isAdmitted = (context: Marked): boolean => context[ADMITTED] === true;

/** One call of a guarded route. */
interface Call {
  readonly context: Marked;
  readonly carrier: Carrier;
  readonly rule: RouteRule;
  readonly auditor: Auditor | undefined;
}

/** Decides for every `JwtAuthGuard` of an app. Nest makes one of those for each module that uses it. */
@Injectable()
export class Gate implements OnModuleInit {
  readonly #keyring: Keyring;
  readonly #settings: GuardSettings;
  readonly #bearer: BearerRules;
  readonly #validation: Validation | undefined;
  readonly #ruleOf: (context: ExecutionContext) => RouteRule | 'public';

  constructor(keyring: Keyring, config: ApplicationConfig, modules: ModuleRef) {
    const { validate } = (this.#settings = keyring.settings.guard);
    this.#keyring = keyring;
    this.#bearer = { ...this.#settings, takesClients: true };
    this.#validation = validate && new Validation(validate, modules);
    this.#ruleOf = perRoute((type, handler) => {
      const scoped = config.getGlobalRequestGuards().flatMap(({ metatype }) => metatype ?? []);
      const globals = [...config.getGlobalGuards(), ...scoped].filter(isOurs).length;
      return ruleOf(keyring, modules, type, handler, globals);
    });
  }

  async onModuleInit(): Promise<void> {
    await this.#validation?.prepare();
  }

  /** Answers at once, unless it waits for keys, the thread pool or `guard.validate`. */
  judge(context: ExecutionContext): boolean | Promise<boolean> {
    const rule = this.#ruleOf(context);
    if (rule === 'public' || (rule.mayRepeat && isAdmitted(context))) return true;
    const carrier = carrierOf(context);
    if (!carrier) return false;
    const token = findToken(carrier, this.#settings, context);
    if (token === '' && rule.isOptional) {
      forget(carrier);
      return true;
    }

    const call = { context, carrier, rule, auditor: this.#keyring.reporter.auditor };
    try {
      const verified = this.#verify(token, rule);
      if (!(verified instanceof Promise)) return this.#identify(verified, call);
      return verified.then(
        (late) => this.#identify(late, call),
        (error: unknown) => this.#tryLaterCookies(error, call),
      );
    } catch (error) {
      return this.#tryLaterCookies(error, call);
    }
  }

  #verify(token: string, { trusted }: RouteRule): Verified | Promise<Verified> {
    return this.#keyring.verifier.verify(token, trusted, undefined, this.#bearer);
  }

  async #tryLaterCookies(error: unknown, call: Call): Promise<boolean> {
    let refusal = asRefusal(error);
    for (const token of laterCookies(call.carrier, this.#settings)) {
      let verified: Verified;
      try {
        verified = await this.#verify(token, call.rule);
      } catch (later) {
        // A token whose keys cannot be read may be the good one.
        if (asRefusal(later).statusCode === 503) refusal = asRefusal(later);
        continue;
      }
      return this.#identify(verified, call);
    }
    return refuse(refusal, call);
  }

  #identify(verified: Verified, call: Call): boolean | Promise<boolean> {
    if (!call.rule.hasScopes && verified.claims[USE] === CLIENT) {
      return refuseVerified(verified, forbidden("A client's token cannot be used here."), call);
    }
    const validation = this.#validation;
    return validation
      ? validate(validation, verified, call)
      : admit(verified, verified.claims, call);
  }
}

function asRefusal(error: unknown): Refusal {
  if (error instanceof TokenError) return error;
  throw error;
}

async function validate(validation: Validation, verified: Verified, call: Call): Promise<boolean> {
  let user: unknown;
  try {
    // A copy, since `@Scopes` and `@TokenClaims` read what was signed.
    user = await validation.userOf(copyOf(verified.claims), call.carrier, call.context);
  } catch (error) {
    forget(call.carrier);
    audit(verified, 'VALIDATE_THREW', call);
    throw error;
  }
  // As in Passport, a list is the user and some details. An error that is returned is no user.
  if (Array.isArray(user)) [user] = user as unknown[];
  return user && !types.isNativeError(user)
    ? admit(verified, user, call)
    : refuseVerified(verified, invalid("The token's user is not accepted."), call);
}

function admit(verified: Verified, user: unknown, call: Call): true | Promise<never> {
  const { context, carrier, rule } = call;
  const refusal = rule.permits?.(verified, user, context);
  if (refusal) return refuseVerified(verified, refusal, call);
  setUser(carrier, user);
  keepClaims(carrier, verified);
  if (rule.mayRepeat) context[ADMITTED] = true;
  return true;
}

/** A socket outlives its messages, and must not keep the user of an earlier one. */
function forget(carrier: Carrier): void {
  setUser(carrier, undefined);
  dropClaims(carrier);
}

/** The verifier tells of its own refusals. These are the guard's. */
function audit({ trust, key, claims: { sub, jti } }: Verified, code: string, call: Call): void {
  call.auditor?.tell('refuse', { ring: trust.source.name, kid: key.kid, sub, jti, code });
}

function refuseVerified(verified: Verified, refusal: Refusal, call: Call): Promise<never> {
  audit(verified, refusal.code, call);
  return refuse(refusal, call);
}

async function refuse(refusal: Refusal, { carrier, context, rule }: Call): Promise<never> {
  // The fields of a GraphQL operation run side by side, and another may need its user. Only a
  // connection, which has no headers, outlives its token.
  const isShared = carrier.operation && (refusal.statusCode === 403 || carrier.holder.headers);
  if (!isShared) forget(carrier);
  throw await carrier.refusal(refusal, context, rule.challenge);
}
