import { DAY } from '../common/timing.js';
import type { Reporter } from '../replica/reporter.js';
import type { Ring } from '../ring/ring.js';
import type { DenyList } from './deny-list.js';

/** The warning ends this long after the last instance with `RefreshModule` has gone. */
const MEMORY = 60 * DAY;

/** Warns an app that does not read the revocations which others keep for the same keys. */
export class LogoutCheck {
  #hasBegun = false;

  constructor(
    readonly denyList: DenyList,
    private readonly reporter: Reporter,
  ) {}

  /** Until then, `RefreshModule` may still be starting. */
  begin(ring: Ring): void {
    this.#hasBegun = true;
    this.check(ring);
  }

  check({ state }: Ring): void {
    const use = state?.sessions;
    if (!use || !this.#hasBegun || this.denyList.isLoaded) return;
    if (use.seenAt + MEMORY < Date.now()) return;
    this.reporter.warnOnce(
      'logouts',
      'Another instance on this store uses RefreshModule, and this one does not, so it accepts ' +
        'tokens after their logout. Import RefreshModule here too.',
    );
  }
}
