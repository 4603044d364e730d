import { Cron } from 'croner';
import { LRUCache } from 'lru-cache';

export interface CronSchedule {
  readonly cron: string;
  readonly timeZone: string;
}

export type Schedule = { readonly every: number } | CronSchedule;

/** The end of a turn whose cron does not fire again. */
export const NEVER = Date.UTC(9999, 11, 31);

// Finding a cron's next time is slow, and every poll asks for it.
const firings = new LRUCache<string, number>({ max: 512 });

/** When a turn that began at `start` ends. Throws for a cron or time zone that is not valid. */
export function turnEnd(schedule: Schedule, start: number): number {
  if ('every' in schedule) return start + schedule.every;
  const { cron, timeZone } = schedule;
  const second = Math.floor(start / 1000) * 1000;
  const id = `${cron} ${timeZone} ${second}`;
  let end = firings.get(id);
  if (end === undefined) {
    // UTC needs no time zone data, which is slow to load.
    const zone = timeZone === 'UTC' ? { utcOffset: 0 } : { timezone: timeZone };
    end = new Cron(cron, zone).nextRun(new Date(second))?.getTime() ?? NEVER;
    firings.set(id, end);
  }
  return end;
}

/**
 * The shortest time between two firings, among the first 64 of a common year. The year is fixed
 * and has no daylight saving, so that the result is the same at every start.
 */
export function shortestGap(cron: string): number {
  const schedule = { cron, timeZone: 'UTC' };
  let shortest = Infinity;
  let time = turnEnd(schedule, Date.UTC(2025, 0, 1) - 1000);
  for (let count = 0; count < 64 && (count === 0 || time < Date.UTC(2026, 0, 1)); count++) {
    const next = turnEnd(schedule, time);
    shortest = Math.min(shortest, next - time);
    time = next;
  }
  return shortest;
}
