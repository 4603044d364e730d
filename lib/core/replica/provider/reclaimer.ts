import { type Policy, type Ring, withKeysOf } from '../../ring/ring.js';

/** For how long a process lets the policy name another provider than its own, or none. */
const DEPLOY_TIME = 15 * 60_000;

/**
 * Puts a process's provider, or its lack of one, back into the stored policy. The last process to
 * start may be of the kind that a deploy replaces, and an earlier release drops the provider with
 * each write. So whoever is still running some time later has the last word.
 */
export class Reclaimer {
  /** Since when the stored policy has named another provider than ours. */
  #overruledAt: number | undefined;

  constructor(private readonly own: Policy) {}

  /** Call it when a read or a write has changed what the replica knows. */
  saw({ policy }: Ring): void {
    if (policy.provider === this.own.provider) this.#overruledAt = undefined;
  }

  dueAt({ policy }: Ring, now: number): number {
    if (policy.provider === this.own.provider) return Infinity;
    this.#overruledAt = Math.min(this.#overruledAt ?? now, now);
    return this.#overruledAt + DEPLOY_TIME;
  }

  readonly reclaim = (ring: Ring): Ring => ({ ...ring, policy: withKeysOf(this.own, ring.policy) });
}
