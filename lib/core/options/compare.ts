import { resolve } from 'node:path';
import { canonicalJson, type Json } from '../common/json.js';
import type { JwksServiceOptions } from './module-options.js';
import type { Settings, TokenRingSettings } from './settings.js';

/** Options, and what was made of them. */
export interface Configured {
  readonly options: JwksServiceOptions | undefined;
  readonly settings: Settings;
}

/** Two stores or providers that were made alike are different objects, so only text is compared. */
const textOf = (value: unknown): string => (typeof value === 'string' ? value : typeof value);

function meaningOfRing({
  name,
  policy,
  tokens,
  given,
}: TokenRingSettings): Json & { name: string } {
  // A secret's kid is random.
  const keys = given.map(({ material, sign, verifyUntil }) => {
    const { fingerprint, alg, kid, publicKey } = material;
    return [fingerprint, alg, publicKey && kid, sign, verifyUntil];
  });
  return { name, policy, expiresIn: tokens.expiresIn, keys };
}

function meaningOf({ options, settings }: Configured): Json {
  const [signing, ...secrets] = settings.rings.map(meaningOfRing);
  return {
    role: settings.role,
    store: textOf(settings.store),
    keysDirectory: resolve(settings.keysDirectory),
    masterKey: settings.masterKeys.length && [options?.masterKey].flat().map(textOf).join(),
    refreshInterval: settings.refreshInterval ?? null,
    tokens: settings.claimRules,
    guard: {
      ...settings.guard,
      validate: textOf(settings.guard.validate),
      extract: textOf(settings.guard.extract),
    },
    trustedIssuers: settings.trustedIssuers.map((each) => ({ ...each, fetch: textOf(each.fetch) })),
    resolveIssuer: textOf(settings.resolveIssuer),
    notify: settings.notifiers.length,
    audit: textOf(settings.audit),
    'signing keys': signing ?? null,
    secrets: Object.fromEntries(secrets.map((ring) => [ring.name, ring])),
  };
}

/** The name of the first thing that two sets of options configure differently. */
export function firstDifference(a: Configured, b: Configured): string | undefined {
  const [first, second] = [meaningOf(a), meaningOf(b)];
  return Object.keys(first).find(
    (name) => canonicalJson(first[name]) !== canonicalJson(second[name]),
  );
}
