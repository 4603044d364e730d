// A statement that waits for a lock goes on after its caller has given up, so each write checks the
// server's clock when its work is done, and undoes itself if it is late.
import { performance } from 'node:perf_hooks';
import { codeOf, messageOf } from '../../core/common/log.js';
import { TOO_LATE } from '../common/state.js';
import type { PostgresConnection } from './connection.js';

export const SERVER_NOW = '(1000 * extract(epoch FROM clock_timestamp()))::float8';

const READING_LIFE = 10_000;
const BAD_CAST = '22P02';

/** An expression that aborts its statement unless the condition holds. Plain SQL cannot raise an error. */
export function abortUnless(condition: string, word: string): string {
  return `(CASE WHEN ${condition} THEN '1' ELSE '${word}' END)::int`;
}

export function wasAborted(error: unknown, word: string): boolean {
  return codeOf(error) === BAD_CAST && messageOf(error).includes(word);
}

/** A write's `$1` is its deadline. */
export const IN_TIME = abortUnless(`${SERVER_NOW} < $1::float8`, 'jwks_too_late');

/** Gives writes a deadline by the server's own clock, so that ours may be wrong. */
export class Deadlines {
  readonly #connection: PostgresConnection;
  #offset: Promise<number> | undefined;
  #askedAt = 0;

  constructor(connection: PostgresConnection) {
    this.#connection = connection;
  }

  async run<T>(timeLeft: () => number, write: (deadline: number) => Promise<T>): Promise<T> {
    const now = performance.now();
    const end = now + timeLeft();
    if (!this.#offset || now > this.#askedAt + READING_LIFE) {
      this.#askedAt = now;
      this.#offset = this.#readOffset();
    }
    try {
      return await write(end + (await this.#offset));
    } catch (error) {
      this.#offset = undefined;
      throw wasAborted(error, 'jwks_too_late') ? new Error(TOO_LATE) : error;
    }
  }

  /** It counts from the reply, so a slow one makes deadlines early and never late. */
  async #readOffset(): Promise<number> {
    const [row] = await this.#connection.select<{ now: number }>(`SELECT ${SERVER_NOW} AS now`, []);
    return Number(row?.now) - performance.now();
  }
}
