import { performance } from 'node:perf_hooks';
import { jest } from '@jest/globals';
import { onCleanUp } from './app.js';

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const START = Date.UTC(2031, 0, 10);

/** Fakes the date and the timeouts. Sockets and files keep working. */
export function useFakeClock(now = START) {
  jest.useFakeTimers({
    now,
    doNotFake: [
      'nextTick',
      'setImmediate',
      'clearImmediate',
      'queueMicrotask',
      'hrtime',
      'performance',
      'setInterval',
      'clearInterval',
    ],
  });
}

/** Moves the date and fires no timer, as when a machine sleeps. */
export const setTime = (time) => jest.setSystemTime(time);

/** Arrives at `time` through the last five seconds before it, in which every ring polls once. */
export function travelTo(time) {
  jest.setSystemTime(time - 5000);
  jest.advanceTimersByTime(5000);
}

/**
 * Reloads are paced by the monotonic clock, which the fake one leaves alone. This makes it leap a
 * second at each look, so that none waits. Returns a function that undoes it.
 */
export function skipPauses() {
  const { now } = performance;
  let leaps = 0;
  performance.now = () => now.call(performance) + 1000 * ++leaps;
  const restore = () => void delete performance.now;
  onCleanUp(restore);
  return restore;
}
