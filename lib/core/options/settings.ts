import {
  callable,
  duration,
  list,
  object,
  oneOf,
  OptionError,
  orFalse,
  type Parser,
  section,
  showName,
  suggest,
  text,
} from '../common/parse.js';
import { DAY } from '../common/timing.js';
import type { IssuerSettings } from '../issuers/issuer-settings.js';
import type { ResolveIssuer } from '../issuers/resolved-issuers.js';
import { MIN_MODULUS_LENGTH, SIGNING_ALGORITHMS } from '../keys/algorithms.js';
import { modulusLength } from '../keys/key-tools.js';
import type { MasterKeyProvider } from '../keys/master-key.js';
import type { Audit } from '../replica/auditor.js';
import type { Notifier } from '../replica/events.js';
import type { KeyStore } from '../replica/key-store.js';
import type { RingSettings } from '../replica/live-ring.js';
import { type Policy, SIGNING_RING } from '../ring/ring.js';
import type { CronSchedule } from '../ring/schedule.js';
import type { ClaimRules } from '../tokens/claims.js';
import { type TokenDefaults, tooLong } from '../tokens/signer.js';
import { optionDoubts } from './doubts.js';
import { type GuardSettings, guardSettings } from './guard-settings.js';
import { importedKeys, importEntry } from './import-keys.js';
import { keyProvider, withProvider } from './key-provider.js';
import { type KmsKeyName, masterKeys } from './master-keys.js';
import { mixedSecrets } from './mixed-secrets.js';
import { resourceWarnings } from './resource-issuers.js';
import { secretSettings } from './secret-settings.js';
import { resolveIssuer, trustedIssuers } from './trusted-issuers.js';

export interface TokenRingSettings extends RingSettings {
  readonly tokens: TokenDefaults;
}

/** The options, checked and complete. */
export interface Settings {
  readonly store: KeyStore | string | undefined;
  readonly keysDirectory: string;
  readonly masterKeys: readonly (MasterKeyProvider | KmsKeyName)[];
  readonly role: 'rotate' | 'follow' | 'verify';
  /** False where nothing may happen by the clock: in an app's tests, and in a scheduled function. */
  readonly timers: boolean;
  /** In an app's tests, the stores that other modules name are not opened. */
  readonly onlyInMemory: boolean;
  /** Undefined: what suits the store. */
  readonly refreshInterval: number | undefined;
  /** The signing ring first. None for `role: 'verify'`. */
  readonly rings: readonly TokenRingSettings[];
  readonly trustedIssuers: readonly IssuerSettings[];
  readonly resolveIssuer: ResolveIssuer | undefined;
  readonly secretSchedule: CronSchedule | undefined;
  readonly claimRules: ClaimRules;
  /** `tokens.expiresIn` in seconds, if the user set it. */
  readonly ownExpiresIn: number | undefined;
  readonly guard: GuardSettings;
  readonly notifiers: readonly Notifier[];
  readonly audit: Audit | undefined;
  readonly warnings: readonly string[];
}

export const store: Parser<KeyStore | string> = (value, option) => {
  if (typeof value === 'string') return text(value, option);
  const { read, write } = object(value, option);
  if (typeof read === 'function' && typeof write === 'function') return value as KeyStore;
  throw new OptionError(option, 'must be a URL, or a KeyStore with read and write methods.');
};

const notifier: Parser<Notifier> = (value, option) => {
  if (typeof object(value, option).notify === 'function') return value as Notifier;
  throw new OptionError(
    option,
    'must be a notifier, such as slack() from nestjs-jwks-rotation/notify.',
  );
};

const milliseconds = duration('milliseconds');

const moduleOptions = section({
  algorithm: oneOf(SIGNING_ALGORITHMS),
  modulusLength,
  rotationInterval: milliseconds,
  expirationTime: milliseconds,
  publishAhead: milliseconds,
  keysDirectory: text,
  store,
  masterKey: masterKeys,
  keyProvider,
  refreshInterval: milliseconds,
  role: oneOf(['rotate', 'follow', 'verify']),
  importKeys: list(importEntry),
  trustedIssuers,
  resolveIssuer,
  notify: list(notifier),
  audit: callable as Parser<Audit>,
  tokens: section({
    expiresIn: duration('seconds'),
    issuer: text,
    audience: list(text),
    clockTolerance: duration('seconds', 'zero or more'),
  }),
  secrets: orFalse(secretSettings),
  guard: guardSettings,
  controller: (_value, option) => {
    throw new OptionError(
      option,
      'Nest needs routes early. Move it out of the factory, beside it.',
    );
  },
});

type Options = ReturnType<typeof moduleOptions>;

function signingPolicy(options: Options): Policy {
  const every = options.rotationInterval ?? 7 * DAY;
  const expirationTime = options.expirationTime ?? Math.max(28 * DAY, 2 * every);
  if (expirationTime <= every) {
    throw new OptionError(
      'expirationTime',
      `${expirationTime} ms must exceed rotationInterval (${every} ms), ` +
        'or tokens would be refused at each rotation.',
    );
  }
  return {
    algorithm: options.algorithm ?? 'EdDSA',
    modulusLength: options.modulusLength ?? MIN_MODULUS_LENGTH,
    schedule: { every },
    retention: expirationTime - every,
    expirationTime,
    publishAhead: Math.min(options.publishAhead ?? Math.min(2 * DAY, every / 2), every),
  };
}

/** Warnings for the lists that no token can match. An empty one must never switch its check off. */
function emptyLists({ tokens, trustedIssuers = [] }: Options): string[] {
  const lists = [
    ['tokens.audience', tokens?.audience] as const,
    ...trustedIssuers.map(
      ({ algorithms }, index) => [`trustedIssuers[${index}].algorithms`, algorithms] as const,
    ),
  ];
  return lists
    .filter(([, names]) => names?.length === 0)
    .map(
      ([option]) =>
        `${option}: the list is empty, so every token is refused. Add to it, or leave it out.`,
    );
}

/** Refuses a name that is not one of `names`. */
export function checkRingName(name: unknown, names: readonly string[], option: string): void {
  if (names.includes(name as string)) return;
  const isMissing = name === undefined || name === null;
  const problem = isMissing ? 'it is missing' : `there is no ring named ${showName(name)}`;
  const fix =
    names.length > 0
      ? suggest(typeof name === 'string' ? name : '', names)
      : `The option "secrets" is false, or role is 'verify'.`;
  throw new OptionError(option, `${problem}. ${fix}`);
}

export function parseSettings(input: unknown): Settings {
  const options = moduleOptions(input ?? {}, '');
  const {
    tokens = {},
    guard = guardSettings({}, 'guard'),
    secrets = secretSettings({}, 'secrets'),
  } = options;
  const { issuer, audience, clockTolerance } = tokens;
  const { cookie } = guard;

  const withTokens = (ring: RingSettings, raise: string, own?: number): TokenRingSettings => {
    const maxLifetime = ring.policy.retention / 1000;
    const expiresIn = own ?? Math.min(tokens.expiresIn ?? 15 * 60, maxLifetime);
    const type = guard.accept.includes(ring.name) ? guard.writtenType : undefined;
    return {
      ...ring,
      tokens: { expiresIn, ownExpiresIn: own, issuer, audience, maxLifetime, raise, cookie, type },
    };
  };
  const policy = signingPolicy(options);
  const warnings = secrets ? [...secrets.warnings] : [];
  const given = importedKeys(options.importKeys ?? [], policy.algorithm, (each) =>
    warnings.push(each),
  );
  const signing = withTokens(
    withProvider({ name: SIGNING_RING, policy, given }, options.keyProvider),
    'expirationTime',
    tokens.expiresIn,
  );
  const secretRings = secrets
    ? secrets.rings.map((ring) => withTokens(ring, ring.raise, ring.expiresIn))
    : [];
  const { role = 'rotate' } = options;
  const rings = role === 'verify' ? [] : [signing, ...secretRings];
  const hasIssuers = options.resolveIssuer ?? options.trustedIssuers?.length;
  if (role === 'verify' && (!hasIssuers || given.length > 0)) {
    throw new OptionError(
      'role',
      "'verify' has no keys of its own. Give trustedIssuers or resolveIssuer, and no importKeys.",
    );
  }

  warnings.push(...emptyLists(options), ...optionDoubts(input ?? {}), ...mixedSecrets(rings));
  if (role === 'verify' && options.keyProvider) {
    warnings.push("keyProvider is ignored, since role: 'verify' signs nothing. Remove it.");
  }
  if (guard.extract && cookie !== undefined) {
    warnings.push(
      'guard.cookie: guard.extract takes its place. Read the cookie there, and remove it.',
    );
  }
  for (const ring of rings) {
    const { ownExpiresIn: life, maxLifetime } = ring.tokens;
    if (life === undefined) continue;
    const option = ring === signing ? 'tokens.expiresIn' : `secrets.keys.${ring.name}.expiresIn`;
    if (life > maxLifetime) {
      if (ring === signing) throw new OptionError(option, tooLong(life, ring.tokens));
      warnings.push(`${option}: ${tooLong(life, ring.tokens)}`);
    } else if (life < 1) {
      warnings.push(
        `${option}: a token that lives under a second may expire as it is signed. Raise it.`,
      );
    }
  }

  const names = [...new Set([SIGNING_RING, ...rings.map((ring) => ring.name)])];
  for (const name of guard.accept) checkRingName(name, names, 'guard.accept');

  const settings: Settings = {
    store: role === 'verify' ? 'memory:' : options.store,
    keysDirectory: options.keysDirectory ?? './keys',
    masterKeys: options.masterKey ?? [],
    role,
    timers: true,
    onlyInMemory: false,
    trustedIssuers: options.trustedIssuers ?? [],
    resolveIssuer: options.resolveIssuer,
    refreshInterval: options.refreshInterval,
    rings,
    secretSchedule: secrets ? secrets.schedule : undefined,
    ownExpiresIn: tokens.expiresIn,
    claimRules: { issuer: issuer === undefined ? undefined : [issuer], audience, clockTolerance },
    guard,
    notifiers: options.notify ?? [],
    audit: options.audit,
    warnings,
  };
  warnings.push(...resourceWarnings(settings));
  return settings;
}
