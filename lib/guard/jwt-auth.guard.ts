import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import { Keyring } from '../keyring.js';
import type { Trust } from '../tokens/proof.js';
import { TokenError } from '../tokens/token-error.js';
import type { Verified } from '../tokens/verifier.js';
import { type Carrier, carrierOf } from './carrier.js';
import { type Access, ACCESS } from './decorators.js';
import { findToken } from './find-token.js';

type Rule = 'public' | readonly Trust[];

/** Verifies the bearer token, and sets `request.user` to its claims. */
@Injectable()
export class JwtAuthGuard implements CanActivate {
  readonly #keyring: Keyring;
  /** By class and then handler, since classes with different rules can inherit one handler. */
  readonly #rules = new WeakMap<object, WeakMap<object, Rule>>();

  constructor(keyring: Keyring) {
    this.#keyring = keyring;
  }

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const keyring = this.#keyring;
    const trusted = this.#ruleOf(context.getClass(), context.getHandler());
    if (trusted === 'public') return true;
    const carrier = carrierOf(context);
    if (!carrier) return false;

    try {
      const verified = keyring.verifier.verify(
        findToken(carrier, keyring.settings.guard.cookie),
        trusted,
      );
      if (!(verified instanceof Promise)) return admit(carrier, verified);
      return verified.then(
        (late) => admit(carrier, late),
        (error: unknown) => refuse(carrier, context, error),
      );
    } catch (error) {
      return refuse(carrier, context, error);
    }
  }

  #ruleOf(type: object, handler: object): Rule {
    let rules = this.#rules.get(type);
    if (!rules) this.#rules.set(type, (rules = new WeakMap()));
    let rule = rules.get(handler);
    if (!rule) {
      const access = (Reflect.getMetadata(ACCESS, handler) ??
        Reflect.getMetadata(ACCESS, type) ??
        this.#keyring.settings.guard.accept) as Access;
      rule = access === 'public' ? access : this.#keyring.trusts(access, '@AcceptKeys');
      rules.set(handler, rule);
    }
    return rule;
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
