import { createSecretKey, KeyObject } from 'node:crypto';
import {
  callable,
  duration,
  integer,
  keepEmpty,
  list,
  oneOf,
  OptionError,
  type Parser,
  record,
  section,
  show,
  text,
} from '../common/parse.js';
import { DAY } from '../common/timing.js';
import { type Algorithm, ALGORITHMS, SECRET_ALGORITHMS } from '../keys/algorithms.js';
import { fingerprintOf, givenMaterial } from '../keys/material.js';
import { isText } from '../keys/secret-forms.js';
import type { SecretHooks } from '../replica/hooks.js';
import type { RingSettings } from '../replica/live-ring.js';
import type { GivenKey } from '../ring/given-keys.js';
import { SIGNING_RING } from '../ring/ring.js';
import { type CronSchedule, NEVER, shortestGap, turnEnd } from '../ring/schedule.js';
import { secretDoubts } from './doubts.js';
import { SecretKeyId } from './module-options.js';

interface SecretRing extends RingSettings {
  readonly expiresIn: number | undefined;
  /** The option that raises the retention. */
  readonly raise: string;
}

interface SecretSettings {
  readonly schedule: CronSchedule;
  readonly rings: readonly SecretRing[];
  readonly warnings: readonly string[];
}

function schedulePart(toSchedule: (part: string) => CronSchedule, what: string): Parser<string> {
  return (value, option) => {
    const part = text(value, option);
    try {
      const schedule = toSchedule(part);
      if (turnEnd(schedule, turnEnd(schedule, Date.now())) < NEVER) return part;
    } catch {
      // The library's message does not name the option.
    }
    throw new OptionError(option, `${show(value)} is not ${what}.`);
  };
}

const MONTHLY: CronSchedule = { cron: '0 0 1 * *', timeZone: 'UTC' };

const cron = schedulePart(
  (part) => ({ ...MONTHLY, cron: part }),
  `a cron expression that fires. Use one such as "${MONTHLY.cron}"`,
);

const timeZone = schedulePart(
  (part) => ({ ...MONTHLY, timeZone: part }),
  'a time zone. Use a name such as "UTC" or "Europe/Paris"',
);

const FAR_AHEAD = 50 * 365 * DAY;

/** A warning for a cron whose seventh field, the year, runs out. */
function warnIfFinite(expression: string | undefined, option: string): string[] {
  if (!expression || turnEnd({ ...MONTHLY, cron: expression }, Date.now() + FAR_AHEAD) < NEVER) {
    return [];
  }
  return [`${option}: ${show(expression)} stops firing after its last year. Leave out the year.`];
}

/** Undefined for an empty one, as an unset variable gives. */
const secret: Parser<KeyObject | undefined> = (value, option) => {
  const given =
    value instanceof KeyObject && value.type === 'secret' ? value.export() : (value ?? '');
  if (typeof given !== 'string' && !ArrayBuffer.isView(given)) {
    throw new OptionError(option, 'must be text, a Buffer or a secret KeyObject.');
  }
  const bytes = Buffer.from(given as string | Uint8Array);
  return bytes.toString().trim() ? createSecretKey(bytes) : undefined;
};

const currentSecret = keepEmpty((value, option) => {
  const key = secret(value, option);
  if (key) return key;
  throw new OptionError(option, 'the secret is empty. Set it, or leave it out to have one made.');
});

const previousSecrets = list((value, option) => ({ key: secret(value, option), option }));

const keep = integer(1, 1000);

const hooks: Parser<SecretHooks> = (value, option) => {
  const given = section({ create: callable, set: callable, test: callable, finish: callable })(
    value,
    option,
  );
  if (given.set && given.test) return given as SecretHooks;
  throw new OptionError(option, 'set and test are both needed.');
};

const secretsSection = section({
  cron,
  timeZone,
  algorithm: oneOf(SECRET_ALGORITHMS),
  keep,
  gracePeriod: duration('milliseconds'),
  keys: record(
    section({
      current: currentSecret,
      previous: previousSecrets,
      expiresIn: duration('seconds'),
      cron,
      keep,
      hooks,
    }),
  ),
});

/** An id names a file, a row or a cloud secret, and some of those ignore case. */
function checkIds(ids: readonly string[], option: string): void {
  const taken = new Set([SIGNING_RING]);
  for (const id of ids) {
    if (!/^[a-z][\w-]{0,62}$/i.test(id)) {
      const fix = 'Use up to 63 letters, digits, "_" and "-", starting with a letter.';
      throw new OptionError(option, `${show(id)} cannot be a secret id. ${fix}`);
    }
    if (taken.has(id.toLowerCase())) {
      throw new OptionError(option, `${show(id)} is taken, whatever its case. Use another id.`);
    }
    taken.add(id.toLowerCase());
  }
}

/** Spaces around a text do not count. */
function strengthOf(key: KeyObject): number {
  const bytes = key.export();
  return isText(key) ? Buffer.byteLength(bytes.toString().trim()) : bytes.length;
}

function givenSecret(key: KeyObject, alg: Algorithm, option: string, sign: boolean): GivenKey {
  return {
    option,
    material: givenMaterial(key, alg),
    sign,
    signsOnlyFirst: true,
  };
}

export const secretSettings: Parser<SecretSettings> = (value, option) => {
  const options = secretsSection(value, option);
  const { algorithm = 'HS256', gracePeriod } = options;
  const schedule = { cron: options.cron ?? MONTHLY.cron, timeZone: options.timeZone ?? 'UTC' };
  const ids = [...new Set([...Object.values(SecretKeyId), ...(options.keys?.keys() ?? [])])];
  checkIds(ids, `${option}.keys`);
  const warnings = warnIfFinite(options.cron, `${option}.cron`);

  const rings = ids.map((name): SecretRing => {
    const own = options.keys?.get(name) ?? {};
    const path = `${option}.keys.${name}`;
    warnings.push(...warnIfFinite(own.cron, `${path}.cron`));
    const given: GivenKey[] = [];
    for (const { key, option: place } of own.previous?.toReversed() ?? []) {
      if (!key || (own.current && fingerprintOf(key) === fingerprintOf(own.current))) continue;
      given.push(givenSecret(key, algorithm, place, false));
      warnings.push(...secretDoubts(key, place, false));
    }
    if (own.current) {
      const least = ALGORITHMS[algorithm].secretBytes ?? 0;
      // Another system has this one, so it must stay current until the hooks replace it.
      const isStrong = own.hooks !== undefined || strengthOf(own.current) >= least;
      if (own.hooks && !isText(own.current)) {
        throw new OptionError(`${path}.current`, 'hooks are given text, so it must be UTF-8.');
      }
      warnings.push(...secretDoubts(own.current, `${path}.current`, isStrong));
      given.push(givenSecret(own.current, algorithm, `${path}.current`, isStrong));
      if (!isStrong) {
        warnings.push(
          `${path}.current is shorter than the ${least} bytes that ${algorithm} needs. ` +
            'It only verifies old tokens, and a strong secret signs in its place.',
        );
      }
    }
    const ownSchedule = { ...schedule, cron: own.cron ?? schedule.cron };
    // An id's own `keep` is more specific than the grace period of all.
    const grace = own.keep === undefined ? gracePeriod : undefined;
    const retention = grace ?? (own.keep ?? options.keep ?? 1) * shortestGap(ownSchedule.cron);
    return {
      name,
      given,
      policy: {
        algorithm,
        modulusLength: 2048,
        schedule: ownSchedule,
        retention,
        expirationTime: null,
        publishAhead: null,
        hooks: own.hooks && true,
      },
      hooks: own.hooks,
      expiresIn: own.expiresIn,
      raise: grace === undefined ? `${path}.keep` : `${option}.gracePeriod`,
    };
  });
  return { schedule, rings, warnings };
};
