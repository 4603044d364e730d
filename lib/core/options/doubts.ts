// Warnings for values that are taken as they were typed, and were likely meant otherwise.
import type { KeyObject } from 'node:crypto';
import { clean, show } from '../common/parse.js';
import { unquote, withoutComment } from '../common/text.js';
import { HOUR } from '../common/timing.js';
import { plainText, signingForm } from '../keys/secret-forms.js';
import type { JwksServiceOptions, SecretOptions } from './module-options.js';

const COMMENT =
  'has " #", and what follows it is part of the value. If that is a comment, give it its own line.';

const hasComment = (text: string): boolean => withoutComment(text) !== text;

/** No warning shows any of the secret. */
export function secretDoubts(key: KeyObject, option: string, signs: boolean): string[] {
  const text = plainText(key);
  if (text === undefined) return [];
  const refused = 'Tokens that were signed without it are refused.';
  if (/[\0\uFFFD]/.test(text)) {
    return [
      `${option} was read from bytes that are not UTF-8, so tokens that were signed with those ` +
        'may be refused. Save text as UTF-8, or give the bytes as a Buffer.',
    ];
  }
  if (text.includes('"kty"')) {
    return [
      `${option} looks like a JWK, but its whole text is taken as the secret. Give the secret itself.`,
    ];
  }
  if (hasComment(text)) return [`${option} ${COMMENT} ${refused}`];
  if (text !== text.trim()) {
    return [`${option} has a space or an empty line around it, which is part of it. ${refused}`];
  }
  if (!signs) return [];
  if (signingForm(key).export().equals(Buffer.from(text))) {
    if (signingForm(key).equals(key)) return [];
    return [
      `${option} ends in a newline, and signs without it. A program that reads the secret with ` +
        'the newline refuses those tokens. Once no program does, remove it.',
    ];
  }
  return [
    `${option} has quotes or a byte-order mark. It verifies with and without them, but signs with ` +
      'them until its first rotation. If another program reads the secret without them, remove them ' +
      'before the first start on this store.',
  ];
}

/** Text is from a variable, where a count of seconds is a common slip. */
function unitDoubt(value: unknown, option: string): string[] {
  const amount = typeof value === 'string' ? Number(clean(value)) : value;
  const least = typeof value === 'string' ? HOUR : 100;
  if (typeof amount !== 'number' || !(amount > 0 && amount < least)) return [];
  return [
    `${option}: ${show(value)} has no unit, so it is milliseconds. ` +
      `Add the one that you mean, as in "${amount}s" or "${amount}d".`,
  ];
}

/** Apps that come from jsonwebtoken bring such text, which meant milliseconds there. */
function lifeDoubt(value: unknown, option: string): string[] {
  const seconds = typeof value === 'string' ? Number(clean(value)) : 0;
  // As milliseconds, less would be under a minute, which nobody meant.
  if (!(seconds >= 60_000)) return [];
  return [
    `${option}: ${show(value)} is read as seconds, and jsonwebtoken reads it as milliseconds. ` +
      `Write "${seconds}s" or "${seconds}ms".`,
  ];
}

function listDoubt(audience: unknown): string[] {
  if (typeof audience !== 'string' || !/[,;]|^\[/.test(clean(audience))) return [];
  return [
    `tokens.audience: ${show(audience)} is one audience, and not a list. For several, set the ` +
      "option in code, as in ['web', 'mobile'].",
  ];
}

/** For options that have been checked. */
export function optionDoubts(options: JwksServiceOptions): string[] {
  const { tokens, secrets, store, keysDirectory } = options;
  const { rotationInterval, expirationTime, publishAhead } = options;
  const texts = {
    store,
    keysDirectory,
    'tokens.issuer': tokens?.issuer,
    'tokens.audience': tokens?.audience,
  };
  const durations = {
    rotationInterval,
    expirationTime,
    publishAhead,
    'secrets.gracePeriod': secrets && secrets.gracePeriod,
  };
  const isCommented = (value: unknown): boolean =>
    typeof value === 'string' && hasComment(unquote(value));
  return [
    ...Object.entries(texts)
      .filter(([, value]) => [value].flat().some(isCommented))
      .map(([option]) => `${option} ${COMMENT}`),
    ...listDoubt(tokens?.audience),
    ...lifeDoubt(tokens?.expiresIn, 'tokens.expiresIn'),
    ...Object.entries((secrets && secrets.keys) || {}).flatMap(([id, own]) =>
      lifeDoubt((own as SecretOptions | undefined)?.expiresIn, `secrets.keys.${id}.expiresIn`),
    ),
    ...Object.entries(durations).flatMap(([option, value]) => unitDoubt(value, option)),
  ];
}
