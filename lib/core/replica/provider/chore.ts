import { BackOff, MAX_BACK_OFF } from '../../common/timing.js';

interface Work {
  dueAt(): number;
  step(): Promise<void>;
  failed(error: unknown, attempt: number): void;
  ended(): void;
}

/** Background work with a back-off of its own. Callers share the step that is running. */
export class Chore {
  readonly #work: Work;
  readonly #backOff = new BackOff();
  #running: Promise<void> | undefined;

  constructor(work: Work) {
    this.#work = work;
  }

  /** Starts a step if one is due, with `delay` added. Returns when to ask again. */
  plan(now: number, delay: number): number {
    if (this.#running) return Infinity;
    const dueAt = this.#work.dueAt() + delay;
    if (dueAt > now + MAX_BACK_OFF + delay) this.#backOff.reset();
    const startAt = Math.max(dueAt, this.#backOff.retryAt(now));
    if (startAt > now) return startAt;
    this.run().catch(() => undefined);
    return Infinity;
  }

  run(): Promise<void> {
    return (this.#running ??= this.#step());
  }

  async idle(): Promise<void> {
    await this.#running?.catch(() => undefined);
  }

  async #step(): Promise<void> {
    try {
      await this.#work.step();
      this.#backOff.reset();
    } catch (error) {
      this.#work.failed(error, this.#backOff.failed());
      throw error;
    } finally {
      this.#running = undefined;
      this.#work.ended();
    }
  }
}
