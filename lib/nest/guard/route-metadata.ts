// What the decorators say of a route.
import type { ExecutionContext } from '@nestjs/common';

/** One key for `@Public` and `@AcceptKeys`, so that either on a method beats either on its class. */
export const ACCESS = 'nestjs-jwks-rotation:access';
export const ROLES = 'nestjs-jwks-rotation:roles';
export const SCOPES = 'nestjs-jwks-rotation:scopes';
/** Marks `JwtAuthGuard`, and so its subclasses. */
export const IS_GUARD = 'nestjs-jwks-rotation:guard';
/** Where `@UseGuards` keeps its list. */
const GUARDS = '__guards__';

export type Access = readonly string[] | 'public' | undefined;

function guardsOn(target: object | null): object[] {
  return ((target && Reflect.getMetadata(GUARDS, target)) ?? []) as object[];
}

function isOurs(guard: object): boolean {
  return Reflect.hasMetadata(IS_GUARD, typeof guard === 'function' ? guard : guard.constructor);
}

/** Whether `@UseGuards` names our guard on a route or its class. */
export function listsGuard(type: object, handler: object): boolean {
  return [type, handler].flatMap(guardsOn).some(isOurs);
}

/** The nearest `@Public` or `@AcceptKeys`. Our guard cancels a `@Public` that is further away. */
export function accessOf(type: object, handler: object): Access {
  let isGuarded = false;
  for (let target of [handler, type] as (object | null)[]) {
    while (target) {
      const access = Reflect.getOwnMetadata(ACCESS, target) as Access;
      if (access) return access === 'public' && isGuarded ? undefined : access;
      const parent = Reflect.getPrototypeOf(target);
      // The list of a class begins with that of its parent.
      isGuarded ||= guardsOn(target).slice(guardsOn(parent).length).some(isOurs);
      target = parent;
    }
  }
  return undefined;
}

/** Reads a route once. By class and then handler, since different classes can inherit one handler. */
export function perRoute<T>(
  read: (type: object, handler: object) => T,
): (context: ExecutionContext) => T {
  const byType = new WeakMap<object, WeakMap<object, T>>();
  return (context) => {
    const type = context.getClass();
    const handler = context.getHandler();
    let byHandler = byType.get(type);
    if (!byHandler) byType.set(type, (byHandler = new WeakMap()));
    let value = byHandler.get(handler);
    if (value === undefined) byHandler.set(handler, (value = read(type, handler)));
    return value;
  };
}
