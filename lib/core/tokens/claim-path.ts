import { isJsonObject, type Json } from '../common/json.js';

/**
 * The names in a claim: its texts if it is a list, or itself if it is text. `path` is a claim's
 * whole name, as in `https://example.com/roles`, or names joined by dots.
 */
export function namesAt(claims: Json, path: string): string[] {
  const member = (value: unknown, name: string): unknown =>
    isJsonObject(value) && Object.hasOwn(value, name) ? value[name] : undefined;
  const found = member(claims, path) ?? path.split('.').reduce(member, claims);
  return [found].flat().filter((name) => typeof name === 'string');
}

/** `sub` as text. Many apps put a number there. */
export function subjectOf({ sub }: Json): string | undefined {
  return typeof sub === 'string' || typeof sub === 'number' ? String(sub) : undefined;
}
