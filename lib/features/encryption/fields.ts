import { isJsonObject } from '../../core/common/json.js';

type Convert = (value: unknown, path: string) => unknown;

/** Whether JSON gives the value back as it is. */
export function isJsonValue(value: unknown): boolean {
  if (Array.isArray(value)) return [...(value as unknown[])].every(isJsonValue);
  if (!isJsonObject(value)) {
    return (
      value === null ||
      typeof value === 'string' ||
      typeof value === 'boolean' ||
      Number.isFinite(value)
    );
  }
  const isPlain =
    Object.prototype.toString.call(value) === '[object Object]' && !('toJSON' in value);
  return (
    isPlain && Object.values(value).every((member) => member === undefined || isJsonValue(member))
  );
}

function mapAt(
  value: unknown,
  names: readonly string[],
  passed: readonly string[],
  convert: Convert,
): unknown {
  const [name, ...rest] = names;
  if (value === undefined) return value;
  if (name === undefined) return convert(value, passed.join('.'));
  if (value === null) return value;

  // To skip any of these would leave a secret in the clear, and say nothing.
  const place = JSON.stringify([...passed, name].join('.'));
  if (typeof value !== 'object') {
    throw new TypeError(`The path ${place} goes into a ${typeof value}.`);
  }
  if (Array.isArray(value) && !/^(\*|\d+)$/.test(name)) {
    throw new TypeError(
      `The path ${place} goes into a list. Put * or an index before its last name.`,
    );
  }
  if (/\[(\*|\d*)\]/.test(name) && !Object.hasOwn(value, name)) {
    throw new TypeError(`The path ${place} has brackets. Write cards.*.number or cards.0.number.`);
  }
  if (name in value && !Object.hasOwn(value, name)) {
    throw new TypeError(`The path ${place} is inherited or a getter. Pass a plain object.`);
  }

  const copy = (Array.isArray(value) ? [...(value as unknown[])] : { ...value }) as Record<
    string,
    unknown
  >;
  // It would give the original's values to JSON.
  if (typeof copy.toJSON === 'function') delete copy.toJSON;
  for (const key of name === '*' ? Object.keys(copy) : Object.hasOwn(copy, name) ? [name] : []) {
    // Escaped, so that the key "a.b" and the path a.b are bound differently.
    copy[key] = mapAt(copy[key], rest, [...passed, key.replace(/[.\\]/g, '\\$&')], convert);
  }
  return copy;
}

/** A copy of `record` with each value at a dotted path converted. `*` is every item or member. */
export function mapField(record: unknown, path: string, convert: Convert): unknown {
  return mapAt(record, path.split('.'), [], convert);
}

/** The same for several paths in turn, and a conversion that takes time. */
export async function mapFields(
  record: object,
  paths: readonly string[],
  convert: (value: unknown, path: string) => Promise<unknown>,
): Promise<unknown> {
  let result: unknown = record;
  for (const path of paths) {
    const found: [value: unknown, path: string][] = [];
    const numbered = mapField(result, path, (...field) => found.push(field) - 1);
    const converted: unknown[] = [];
    for (const field of found) converted.push(await convert(...field));
    result = mapField(numbered, path, (index) => converted[index as number]);
  }
  return result;
}
