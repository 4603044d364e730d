import { performance } from 'node:perf_hooks';
import { queue } from '../common/timing.js';

/** A search that fails is paid for with this many times its duration. */
const PRICE = 100;
/** Milliseconds that can be saved up, so that a stray failure holds up no valid token. */
const CREDIT = 2000;
/** A process that was suspended in the middle of a search must not pay for all that time. */
const LONGEST_PAUSE = 60_000;

/**
 * Lets searches of all the keys of one source fail for a hundredth of the time. Anyone can make
 * one fail, while only a token from a trusted key can make one succeed.
 */
export class SearchBudget {
  readonly #inTurn = queue();
  #paidAt = -Infinity;

  /** Runs `search`, unless earlier failures are not paid for yet. */
  spend<Found>(search: () => Found | undefined): Found | undefined {
    const start = performance.now();
    return start < this.#paidAt ? undefined : this.#settle(start, search());
  }

  /** One at a time, or a burst would all begin before the first had failed. */
  spendAside<Found>(search: () => Promise<Found | undefined>): Promise<Found | undefined> {
    return this.#inTurn(async () => {
      const start = performance.now();
      return start < this.#paidAt ? undefined : this.#settle(start, await search());
    });
  }

  #settle<Found>(start: number, found: Found | undefined): Found | undefined {
    if (found) return found;
    const end = performance.now();
    const paidAt = Math.max(this.#paidAt, end - CREDIT) + PRICE * (end - start);
    this.#paidAt = Math.min(paidAt, end + LONGEST_PAUSE);
    return undefined;
  }
}
