import {
  createParamDecorator,
  type CustomDecorator,
  type ExecutionContext,
  SetMetadata,
} from '@nestjs/common';
import { carrierOf } from './carrier.js';
import { ACCESS } from './route-rule.js';

/** Opens a route, or every route of a class, that `JwtAuthGuard` would otherwise close. */
export function Public(): CustomDecorator {
  return SetMetadata(ACCESS, 'public');
}

/** The rings that a route or class trusts, in place of `guard.accept`: `'jwks'` and secret ids. */
export function AcceptKeys(...rings: [string, ...string[]]): CustomDecorator {
  return SetMetadata(ACCESS, rings);
}

/** Injects the verified token's claims, or one of them. */
export const CurrentUser = createParamDecorator(
  (claim: string | undefined, context: ExecutionContext): unknown => {
    const user = carrierOf(context)?.holder.user;
    return claim === undefined ? user : user?.[claim];
  },
);
