/** How long a clock may be ahead, and erase nothing. */
const PATIENCE = 60 * 60_000;

/** The time by which things are erased. It follows a leap of the clock only once that has lasted. */
export class SteadyClock {
  readonly #interval: number;
  /** The latest first. */
  #readings = [Date.now()];

  /** `interval` is the time between two calls of `tick`. */
  constructor(interval: number) {
    this.#interval = interval;
  }

  get now(): number {
    // A timer is never early, so this may lag, which only keeps things longer.
    const bounds = this.#readings.map((time, age) => time + this.#interval * age);
    return Math.min(Date.now(), ...bounds);
  }

  tick(): void {
    this.#readings = [Date.now(), ...this.#readings].slice(0, PATIENCE / this.#interval);
  }
}
