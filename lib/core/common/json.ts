export type Json = Record<string, unknown>;

export function isJsonObject(value: unknown): value is Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** JSON with sorted members, since a store may reorder them. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(value, (_name, member: unknown) =>
    isJsonObject(member)
      ? Object.fromEntries(Object.entries(member).sort(([a], [b]) => (a < b ? -1 : 1)))
      : member,
  );
}

/** Whether two values make the same JSON, in whatever order their members are. */
export function isSameJson(a: unknown, b: unknown): boolean {
  if (typeof a !== 'object' || typeof b !== 'object' || !a || !b) {
    return a === b || JSON.stringify(a) === JSON.stringify(b);
  }
  const [left, right] = [a as Json, b as Json];
  return (
    a === b ||
    (Object.keys(left).every((name) => isSameJson(left[name], right[name])) &&
      Object.keys(right).every((name) => name in left || right[name] === undefined))
  );
}
