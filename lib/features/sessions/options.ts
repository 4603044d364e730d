import {
  callable,
  duration,
  exactText,
  oneOf,
  OptionError,
  type Parser,
  record,
  section,
} from '../../core/common/parse.js';
import type { Duration } from '../../core/options/module-options.js';
import { store } from '../../core/options/settings.js';
import type { KeyStore } from '../../core/replica/key-store.js';
import { subjectOf } from '../../core/tokens/claim-path.js';
import type { Claims } from '../../core/tokens/claims.js';

type RefreshHook = (
  claims: Claims,
) => object | null | undefined | false | Promise<object | null | undefined | false>;

/** A bare number is milliseconds. */
export interface RefreshServiceOptions {
  /** How long an unused refresh token lives. Default: that secret's `expiresIn`, else 14 days. */
  idleLifetime?: Duration;
  /** How long a login lasts however often it is refreshed. Default: 400 days. */
  absoluteLifetime?: Duration;
  /**
   * How long a spent refresh token may be used again. Default: 10 seconds. `'until-next-use'`: until
   * the token that replaced it is used.
   */
  reuseWindow?: Duration;
  /** Returns the claims of the next access token. Anything but an object ends the login. */
  onRefresh?: RefreshHook;
  /** Where the state lives. Default: the store of `JwksModule`. */
  store?: KeyStore | string;
  /** The secret of each client that may call the introspection and revocation routes. */
  clients?: Record<string, string | undefined>;
}

export interface RefreshModuleOptions extends RefreshServiceOptions {
  /** Serves `<path>/introspect` and `<path>/revoke`. `true`: under `oauth`. It needs `clients`. */
  controller?: boolean | { path?: string };
}

export const REFRESH_SETTINGS = Symbol('REFRESH_SETTINGS');

const clientSecret: Parser<string> = (value, option) => {
  if (typeof value === 'string' && value.length >= 16) return exactText(value, option);
  throw new OptionError(
    option,
    'the secret must be text of 16 characters or more. Make one with: npx nestjs-jwks-rotation generate secret',
  );
};

const reuseWindow: Parser<number | 'until-next-use'> = (value, option) =>
  typeof value === 'string' && /^\W*until/i.test(value)
    ? oneOf(['until-next-use'])(value, option)
    : duration('milliseconds', 'zero or more')(value, option);

export const refreshOptions = section({
  idleLifetime: duration('milliseconds'),
  absoluteLifetime: duration('milliseconds'),
  reuseWindow,
  onRefresh: callable as Parser<RefreshHook>,
  store,
  clients: record(clientSecret),
});

export type RefreshSettings = ReturnType<typeof refreshOptions>;

const MAX_LABEL = 512;

export const issueOptions = section({
  label: (value, option) => {
    const label = exactText(value, option);
    const { length } = Array.from(label);
    if (length <= MAX_LABEL) return label;
    throw new OptionError(
      option,
      `it has ${length} characters, and the limit is ${MAX_LABEL}. Shorten it.`,
    );
  },
});

export function subjectGiven(sub: unknown, caller: string): string {
  const subject = subjectOf({ sub });
  if (subject) return subject;
  throw new TypeError(`${caller} needs the text or number in the sub claim.`);
}
