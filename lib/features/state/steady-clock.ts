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
    // A timer may be late, so each reading allows for twice the time since.
    const bounds = this.#readings.map((time, age) => time + 2 * this.#interval * (age + 1));
    return Math.min(Date.now(), ...bounds);
  }

  tick(): void {
    this.#readings = [Date.now(), ...this.#readings].slice(0, PATIENCE / this.#interval);
  }
}
