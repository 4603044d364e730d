import {
  applyDecorators,
  createParamDecorator,
  type CustomDecorator,
  type ExecutionContext,
  SetMetadata,
  UseGuards,
} from '@nestjs/common';
import { carrierOf } from './carrier.js';
import { ImpliedGuard } from './implied.guard.js';
import { ACCESS } from './route-metadata.js';

/** Opens a route, or every route of a class, that `JwtAuthGuard` would otherwise close. */
export function Public(): CustomDecorator {
  return SetMetadata(ACCESS, 'public');
}

/** Needs a token from one of these rings, in place of `guard.accept`: `'jwks'` and secret ids. */
export function AcceptKeys(...rings: [string, ...string[]]): CustomDecorator {
  const decorator = applyDecorators(SetMetadata(ACCESS, rings), UseGuards(ImpliedGuard));
  return Object.assign(decorator, { KEY: ACCESS });
}

/** Injects the verified token's claims, or one of them. */
export const CurrentUser = createParamDecorator(
  (claim: string | undefined, context: ExecutionContext): unknown => {
    const user = carrierOf(context)?.holder.user;
    return claim === undefined ? user : user?.[claim];
  },
);
