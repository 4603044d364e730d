import { validateHeaderName, validateHeaderValue } from 'node:http';
import {
  exactText,
  OptionError,
  type Parser,
  record,
  section,
  show,
  text,
} from '../common/parse.js';

const WELL_KNOWN = '.well-known';

export interface RouteSettings {
  /** With one leading slash, and before any global prefix. */
  readonly path: string;
  readonly followsPrefix: boolean;
  /** By lower-case name. */
  readonly headers: Readonly<Record<string, string>>;
}

const segments: Parser<string> = (value, option) => {
  const path = text(value, option).split('/').filter(Boolean).join('/');
  if (/^[\w.~/-]*$/.test(path)) return path;
  throw new OptionError(option, `${show(value)} is not a plain path. Use one such as "auth/keys".`);
};

const headers: Parser<Record<string, string>> = (value, option) => {
  const entries = [...record(exactText)(value, option)];
  for (const [name, content] of entries) {
    try {
      validateHeaderName(name);
      validateHeaderValue(name, content);
    } catch {
      throw new OptionError(option, `${show(name)} or its value cannot be sent as a header.`);
    }
  }
  return Object.fromEntries(entries.map(([name, content]) => [name.toLowerCase(), content]));
};

const routeOptions = section({ path: segments, endpoint: segments, headers });

export function parseRouteSettings(input: unknown): RouteSettings | undefined {
  if (input === false) return undefined;
  const options = routeOptions(input || {}, 'controller');
  const { path = WELL_KNOWN, endpoint = 'jwks.json' } = options;
  return {
    path: `/${[path, endpoint].filter(Boolean).join('/')}`,
    followsPrefix: options.path !== undefined,
    headers: options.headers ?? {},
  };
}
