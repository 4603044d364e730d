import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';

export const HOUR = 60 * 60 * 1000;
export const DAY = 24 * HOUR;

type Task<T> = () => Promise<T>;

/** Runs tasks one after another. */
export type Queue = <T>(task: Task<T>) => Promise<T>;

export function queue(): Queue {
  let last: Promise<unknown> = Promise.resolve();
  return (task) => {
    const result = last.then(task);
    last = result.catch(() => undefined);
    return result;
  };
}

/**
 * A queue whose tasks start at least `gap` milliseconds apart. It reads Node's own clock and timers,
 * so neither a stepping wall clock nor the frozen timers of an app's tests can hold it up.
 */
export function pacedQueue(gap: number): Queue {
  const inTurn = queue();
  let startedAt = -Infinity;
  return (task) =>
    inTurn(async () => {
      const wait = startedAt + gap - performance.now();
      if (wait > 0) await sleep(Math.ceil(wait));
      startedAt = performance.now();
      return task();
    });
}

/** Callers share one run of `task`, and always one that starts after their call. */
export function coalesce<T>(task: Task<T>, inTurn: Queue = queue()): Task<T> {
  let next: Promise<T> | undefined;
  return () =>
    (next ??= inTurn(() => {
      next = undefined;
      return task();
    }));
}

const MAX_TIMER = 2 ** 31 - 1;

/** The wait before the next poll: a little short, so that the read too fits within the interval. */
export function pollDelay(refreshInterval: number): number {
  return Math.min(0.9 * refreshInterval, MAX_TIMER);
}

/** Waits a random and growing time, so that rivals for a write fall out of step. */
export function jitter(attempt: number): Promise<void> {
  return sleep(Math.random() * Math.min(500, 4 * 2 ** attempt));
}

export const MAX_BACK_OFF = 60_000;

/** When work that keeps failing may be tried again: after half a second, doubling up to a minute. */
export class BackOff {
  #failures = 0;
  #retryAt = 0;

  retryAt(now: number): number {
    // A retry further off than any back-off means that the clock stepped back.
    if (this.#retryAt > now + MAX_BACK_OFF) this.skipWait();
    return this.#retryAt;
  }

  /** Returns the count of failures in a row. */
  failed(): number {
    this.#retryAt = Date.now() + Math.min(MAX_BACK_OFF, 500 * 2 ** this.#failures);
    return ++this.#failures;
  }

  skipWait(): void {
    this.#retryAt = 0;
  }

  reset(): void {
    this.#failures = this.#retryAt = 0;
  }
}

export async function withTimeLimit<T>(
  work: Promise<T>,
  limit: number,
  failure?: () => Error,
): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(
      () => reject(failure?.() ?? new Error(`no answer within ${limit / 1000} s.`)),
      limit,
    );
  });
  try {
    return await Promise.race([work, late]);
  } finally {
    clearTimeout(timer);
  }
}

/** Like `Promise.all`, but nothing is left running when it rejects. */
export async function settleAll(tasks: readonly Promise<void>[]): Promise<void> {
  await Promise.allSettled(tasks);
  await Promise.all(tasks);
}
