import { list, oneOf, OptionError, type Parser, text } from '../../core/common/parse.js';
import { urlProblem } from '../../core/issuers/fetch-keys.js';
import type { KeyEvent, Notifier } from '../../core/replica/events.js';
import { EVENT_OF } from '../../core/ring/history.js';

export interface NotifierOptions {
  /** Default: all but `published`, `deprecated` and `expired`. */
  events?: KeyEvent['type'][];
}

const FAILURES = ['rotation_failed', 'store_lost', 'store_back', 'refresh_token_reused'] as const;

export const eventTypes = list(oneOf([...Object.values(EVENT_OF), ...FAILURES]));

/** A URL that may itself be a credential, and so is never shown. */
export const secretUrl: Parser<string> = (value, option) => {
  const url = text(value, option);
  const problem = urlProblem(url);
  if (problem) throw new OptionError(option, problem);
  return url;
};

export function notifierOf(
  types: readonly string[] = ['activated', 'revoked', ...FAILURES],
  send: Notifier['notify'],
): Notifier {
  return { notify: (event) => (types.includes(event.type) ? send(event) : undefined) };
}
