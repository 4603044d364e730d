import { performance } from 'node:perf_hooks';
import { queue } from '../common/timing.js';

/** What a failed check is paid for with, in milliseconds: about a hundred times its duration. */
export const PRICE = { signature: 20, hmac: 1 };
/** A search of this price costs less than a request does, so it is always made. */
const FREE = 64;
/** This many searches can be saved up, so that a stray failure holds up no valid token. */
const CREDIT = 2;

/**
 * Limits how often a search of all the keys of one source may fail. Anyone can make one fail, while
 * only a token from a trusted key can make one succeed.
 */
export class SearchBudget {
  readonly #inTurn = queue();
  #paidAt = -Infinity;

  /** Runs `search`, unless earlier failures are not paid for yet. */
  spend<Found>(price: number, search: () => Found | undefined): Found | undefined {
    if (price <= FREE) return search();
    return this.#isInDebt ? undefined : this.#settle(price, search());
  }

  /** One at a time, or a burst would all begin before the first had failed. */
  spendAside<Found>(
    price: number,
    search: () => Promise<Found | undefined>,
  ): Promise<Found | undefined> {
    if (price <= FREE) return search();
    return this.#inTurn(async () =>
      this.#isInDebt ? undefined : this.#settle(price, await search()),
    );
  }

  get #isInDebt(): boolean {
    return performance.now() < this.#paidAt;
  }

  #settle<Found>(price: number, found: Found | undefined): Found | undefined {
    if (!found) this.#paidAt = Math.max(this.#paidAt, performance.now() - CREDIT * price) + price;
    return found;
  }
}
