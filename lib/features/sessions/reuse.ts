// Which use of a spent refresh token is a repeat, and which is theft. Pure.
import type { Family } from './families.js';
import type { RefreshSettings } from './options.js';

export interface Use {
  readonly generation: number;
  /** The hash of the token's `jti`. */
  readonly id: string;
  readonly arrivedAt: number;
}

const USUAL_WINDOW = 10_000;
const SPENT_TIMES_KEPT = 10;

export function isFairRepeat(
  { generation, id, arrivedAt }: Use,
  family: Family,
  { reuseWindow = USUAL_WINDOW }: Pick<RefreshSettings, 'reuseWindow'>,
): boolean {
  const usesSince = family.generation - generation - 1;
  const age = Math.max(0, arrivedAt - (family.spentAt[usesSince] ?? -Infinity));
  if (reuseWindow !== 'until-next-use') return age < reuseWindow;
  // Another token of its generation has no lost reply to ask for, or a thief could keep step for ever.
  return usesSince === 0 && ((family.lastSpent ?? id) === id || age < USUAL_WINDOW);
}

/** A repeat gets a token of the current generation and not a branch, so a thief is still caught. */
export function spend(
  use: Use,
  { generation, spentAt, lastSpent }: Family,
): Pick<Family, 'generation' | 'spentAt' | 'lastSpent'> {
  if (use.generation < generation) return { generation, spentAt, lastSpent };
  // A token can be ahead of a store that was restored from a backup.
  return {
    generation: use.generation + 1,
    spentAt: [Date.now(), ...spentAt].slice(0, SPENT_TIMES_KEPT),
    lastSpent: use.id,
  };
}
