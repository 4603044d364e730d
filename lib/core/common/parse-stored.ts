// Parsers for what a program wrote. Unlike those for typed text, they repair nothing.
import { object, OptionError, type Parser } from './parse.js';

type Shape = Record<string, Parser<unknown>>;
type Optional<S extends Shape> = {
  [Name in keyof S]: undefined extends ReturnType<S[Name]> ? Name : never;
}[keyof S];
type Members<S extends Shape> = { [Name in Exclude<keyof S, Optional<S>>]: ReturnType<S[Name]> } & {
  [Name in Optional<S>]?: ReturnType<S[Name]>;
};

const within = (place: string, name: string | number): string =>
  place ? `${place}.${name}` : String(name);

/** Any value that passes the test. */
export function when<T>(isValid: (value: unknown) => boolean): Parser<T> {
  return (value, place) => {
    if (isValid(value)) return value as T;
    throw new OptionError(place, 'it is not valid.');
  };
}

export function exactly<const T>(values: readonly T[]): Parser<T> {
  return when((value) => values.includes(value as T));
}

export function optional<T, Default = undefined>(
  parse: Parser<T>,
  fallback?: Default,
): Parser<T | NoInfer<Default>> {
  return (value, place) => (value === undefined ? (fallback as Default) : parse(value, place));
}

export function nullable<T>(parse: Parser<T>): Parser<T | null> {
  return (value, place) => (value === null ? null : parse(value, place));
}

export function arrayOf<T>(parse: Parser<T>): Parser<T[]> {
  const array = when<unknown[]>(Array.isArray);
  return (value, place) =>
    Array.from(array(value, place), (item, index) => parse(item, within(place, index)));
}

export function recordOf<T>(parse: Parser<T>): Parser<Record<string, T>> {
  return (value, place) =>
    Object.fromEntries(
      Object.entries(object(value, place)).map(([name, member]) => [
        name,
        parse(member, within(place, name)),
      ]),
    );
}

/** An object with these members. Any others are left out, since a later release may add some. */
export function members<S extends Shape>(shape: S): Parser<Members<S>> {
  const parsers = Object.entries(shape);
  return (value, place) => {
    const found = object(value, place);
    const parsed: Record<string, unknown> = {};
    for (const [name, parse] of parsers) {
      const member = parse(found[name], within(place, name));
      if (member !== undefined) parsed[name] = member;
    }
    return parsed as Members<S>;
  };
}
