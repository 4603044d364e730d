// Deep copies of parsed JSON. One is made for every request, several times as fast as parsing.
import type { Json } from '../common/json.js';

const isNested = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** The names of the members that a shallow copy would share. */
export function nestedIn(object: Json): string[] {
  return Object.keys(object).filter((name) => isNested(object[name]));
}

export function copyJson(object: Json, nested: readonly string[]): Json {
  const copy = { ...object };
  for (const name of nested) copy[name] = copyValue(copy[name]);
  return copy;
}

function copyValue(value: unknown): unknown {
  if (!isNested(value)) return value;
  if (Array.isArray(value)) return value.map(copyValue);
  return copyJson(value as Json, nestedIn(value as Json));
}
