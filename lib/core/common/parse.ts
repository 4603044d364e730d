// Small parsers for what users type. Each error names the option and the fix.
import { closest, distance } from 'fastest-levenshtein';
import ms from 'ms';
import { isJsonObject } from './json.js';
import { unquote, withoutComment } from './text.js';

export type Parser<T> = ((value: unknown, option: string) => T) & { readonly keepsEmpty?: true };

type Parsed<Shape> = { [Name in keyof Shape]?: Shape[Name] extends Parser<infer T> ? T : never };

export class OptionError extends Error {
  override readonly name = 'OptionError';

  constructor(
    readonly option: string,
    problem: string,
  ) {
    super(`${option || 'options'}: ${problem}`);
  }
}

/** A value as a message shows it. Never use it for one that may be secret. */
export function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.slice(0, 80));
  if (Array.isArray(value)) return 'a list';
  const isPlain = typeof value === 'number' || typeof value === 'boolean';
  return isPlain ? String(value) : `a value of type ${typeof value}`;
}

/** The same for an unknown ring or tenant. After a leak, someone may type the secret in its place. */
export function showName(name: unknown, longest = 20): string {
  return show(typeof name === 'string' && name.length > longest ? `${name.slice(0, 4)}...` : name);
}

/** The same for an unknown kid. One in the form of ours is shown whole. */
export function showKid(kid: string): string {
  return showName(kid, /^[\da-f]{8}-[\da-f-]*$/.test(kid) ? 36 : 8);
}

export function suggest(name: string, names: readonly string[]): string {
  const nearest = closest(name, names);
  const isNear = names.length > 0 && distance(name, nearest) <= Math.max(2, name.length / 2);
  return isNear ? `Did you mean "${nearest}"?` : `Use one of: ${names.join(', ')}.`;
}

/** A setting without the comment, quotes and spaces that a `.env` line can leave on it. */
export function clean(value: string): string {
  return unquote(withoutComment(value)).replace(/\s+/g, ' ');
}

export const object: Parser<Record<string, unknown>> = (value, option) => {
  if (isJsonObject(value)) return value;
  throw new OptionError(option, 'must be an object.');
};

/** An object with known members. One that is undefined, null or empty is left out. */
export function section<Shape extends Record<string, Parser<unknown>>>(
  shape: Shape,
): Parser<Parsed<Shape>> {
  return (value, option) => {
    const parsed: Record<string, unknown> = {};
    const members = object(value, option);
    for (const name of Object.keys(members)) {
      const member = members[name];
      const path = option ? `${option}.${name}` : name;
      const parse = Object.hasOwn(shape, name) ? shape[name] : undefined;
      if (!parse) {
        throw new OptionError(
          path,
          `there is no such option. ${suggest(name, Object.keys(shape))}`,
        );
      }
      const isEmpty = !parse.keepsEmpty && typeof member === 'string' && unquote(member) === '';
      if (member !== undefined && member !== null && !isEmpty) parsed[name] = parse(member, path);
    }
    return parsed as Parsed<Shape>;
  };
}

/** For an option where an empty value is a mistake that must not pass for the default. */
export function keepEmpty<T>(parse: Parser<T>): Parser<T> {
  return Object.assign((value: unknown, option: string) => parse(value, option), {
    keepsEmpty: true as const,
  });
}

export function record<T>(parse: Parser<T>): Parser<Map<string, T>> {
  return (value, option) =>
    new Map(
      Object.entries(object(value, option)).map(([name, member]) => [
        name,
        parse(member ?? {}, `${option}.${name}`),
      ]),
    );
}

/** A list, or one value that stands for a list of one. */
export function list<T>(parse: Parser<T>): Parser<T[]> {
  return (value, option) =>
    Array.isArray(value)
      ? value.map((member, index) => parse(member, `${option}[${index}]`))
      : [parse(value, option)];
}

export function orFalse<T>(parse: Parser<T>): Parser<T | false> {
  return (value, option) => (value === false || value === 'false' ? false : parse(value, option));
}

export const callable: Parser<unknown> = (value, option) => {
  if (typeof value === 'function') return value;
  throw new OptionError(option, 'must be a function.');
};

/** Text exactly as given. */
export const exactText: Parser<string> = (value, option) => {
  if (typeof value === 'string') return value;
  throw new OptionError(option, `must be text, not a value of type ${typeof value}.`);
};

/** Text without surrounding spaces or quotes. */
export const text: Parser<string> = (value, option) => unquote(exactText(value, option));

export const flag: Parser<boolean> = (value, option) => {
  const word = typeof value === 'string' ? clean(value).toLowerCase() : value;
  if (word === true || word === 'true') return true;
  if (word === false || word === 'false') return false;
  throw new OptionError(option, `${show(value)} is not true or false.`);
};

export function oneOf<const T extends string>(names: readonly T[]): Parser<T> {
  return (value, option) => {
    const word = typeof value === 'string' ? clean(value).toLowerCase() : undefined;
    const found = names.find((name) => name.toLowerCase() === word);
    if (found) return found;
    throw new OptionError(option, `${show(value)} is not one of: ${names.join(', ')}.`);
  };
}

export function integer(min: number, max: number): Parser<number> {
  return (value, option) => {
    const number = typeof value === 'string' ? Number(clean(value)) : value;
    if (typeof number === 'number' && Number.isInteger(number) && number >= min && number <= max) {
      return number;
    }
    throw new OptionError(option, `${show(value)} is not a whole number from ${min} to ${max}.`);
  };
}

const LONGEST = ms('1000y');

/** A duration in `unit`, which is also what a bare number means. */
export function duration(
  unit: 'milliseconds' | 'seconds',
  range: 'positive' | 'zero or more' | 'any' = 'positive',
): Parser<number> {
  const scale = unit === 'seconds' ? 1000 : 1;
  const fromText = (words: string): number => {
    if (/^-?\d+(\.\d+)?$/.test(words)) return Number(words);
    return words ? ms(words as ms.StringValue) / scale : NaN;
  };
  return (value, option) => {
    const amount = typeof value === 'string' ? fromText(clean(value)) : value;
    if (typeof amount !== 'number' || !(Math.abs(amount * scale) <= LONGEST)) {
      const fix = `Use ${unit}, or text such as "7d".`;
      throw new OptionError(option, `${show(value)} is not a duration. ${fix}`);
    }
    if (range === 'any' || amount > 0 || (amount === 0 && range !== 'positive')) return amount;
    throw new OptionError(option, `${show(value)} is too short. The duration must be ${range}.`);
  };
}
