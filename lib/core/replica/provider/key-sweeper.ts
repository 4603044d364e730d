import { messageOf } from '../../common/log.js';
import { settleAll } from '../../common/timing.js';
import { withRemote } from '../../ring/remote-keys.js';
import { isInFuture, type RemoteKey, remoteOf, type Ring } from '../../ring/ring.js';
import type { RingReplica } from '../ring-replica.js';
import {
  type DateOf,
  dropAt,
  dropDead,
  LATEST_CREATE,
  latestOrders,
  ownEntries,
  UNANSWERED,
} from './orders.js';
import type { ProviderCalls } from './provider-calls.js';

/** Destroys a ring's dead keys at its provider, and those of orders that came to nothing. */
export class KeySweeper {
  /** By `kid`, when this process first destroyed the key of an order that had no answer. */
  readonly #sweptAt = new Map<string, number>();
  readonly #dates = new Map<string, number>();

  constructor(
    private readonly replica: RingReplica,
    private readonly calls: ProviderCalls,
  ) {}

  readonly dateOf: DateOf = ({ kid, at }) => this.#dates.get(kid) ?? at;

  /**
   * What a read brings has happened since the read before, whatever its date says. Going by that,
   * replicas that keep reading do not give up each other's orders, however their clocks differ.
   */
  saw(before: Ring, after: Ring): void {
    const [{ readAt }, now] = [this.replica, Date.now()];
    for (const kid of this.#dates.keys()) if (!remoteOf(after, kid)) this.#dates.delete(kid);
    for (const { kid, state, at } of ownEntries(after)) {
      const was = remoteOf(before, kid)?.state;
      if (was === state || was === 'dropped') continue;
      this.#dates.set(kid, Math.min(now, Math.max(readAt, at)));
    }
  }

  get dueAt(): number {
    const [{ known }, now] = [this.replica, Date.now()];
    const times = ownEntries(known).map((entry) =>
      entry.state === 'dropped'
        ? this.#destroyAt(entry, now)
        : dropAt(known, entry, now, this.dateOf),
    );
    return Math.min(...times);
  }

  async step(): Promise<void> {
    await this.replica.amend((ring, now) => dropDead(ring, now, this.dateOf));
    const [listed, now] = [this.#dropped, Date.now()];
    for (const kid of this.#sweptAt.keys()) {
      if (!listed.some((entry) => entry.kid === kid)) this.#sweptAt.delete(kid);
    }
    await this.#destroy(listed.filter((entry) => this.#destroyAt(entry, now) <= now));
  }

  /** Throws while orders pile up that can be neither filled nor undone, as in an outage. */
  async clearUnanswered(): Promise<void> {
    const open = this.#dropped.filter(({ kid, handle }) => !handle && !this.#sweptAt.has(kid));
    if (open.length >= UNANSWERED) await this.#destroy(open);
  }

  /** When each listed order without an answer failed. One from a wrong clock would count for too long. */
  get unansweredAt(): number[] {
    const dates = this.#dropped.filter(({ handle }) => !handle).map(this.dateOf);
    return dates.filter((at) => !isInFuture(at, Date.now()));
  }

  /** Throws while keys pile up that were made only to be dropped, as by a start that keeps failing. */
  async clearUnused(): Promise<void> {
    const unused = latestOrders(this.replica.known).filter(
      ({ state, handle }) => state === 'dropped' && handle,
    );
    if (unused.length < UNANSWERED) return;
    await this.#destroy(unused).catch((error: unknown) => {
      throw new Error(
        `${unused.length} new keys went unused, as when they could not sign, and no more are made until they are destroyed. ${messageOf(error)}`,
      );
    });
  }

  get #dropped(): RemoteKey[] {
    return ownEntries(this.replica.known).filter(({ state }) => state === 'dropped');
  }

  /** From when no `create` can follow a `destroy`. */
  #finalAt(entry: RemoteKey, now: number): number {
    if (entry.handle) return 0;
    const at = this.dateOf(entry);
    const since = isInFuture(at, now) ? Math.min(at, this.#sweptAt.get(entry.kid) ?? at) : at;
    return since + LATEST_CREATE;
  }

  /** A key that was never heard of is destroyed twice: at once, and when it can no longer come. */
  #destroyAt(entry: RemoteKey, now: number): number {
    return isInFuture(this.#sweptAt.get(entry.kid) ?? Infinity, now)
      ? 0
      : this.#finalAt(entry, now);
  }

  async #destroy(entries: readonly RemoteKey[]): Promise<void> {
    const now = Date.now();
    const gone: RemoteKey[] = [];
    const destroy = async (entry: RemoteKey): Promise<void> => {
      await this.calls.destroy(entry);
      if (this.#finalAt(entry, now) <= now) gone.push(entry);
      else this.#sweptAt.set(entry.kid, now);
    };
    try {
      await settleAll(entries.map(destroy));
    } finally {
      if (gone.length > 0) await this.#record(gone);
    }
  }

  #record(gone: readonly RemoteKey[]): Promise<void> {
    return this.replica.amend((ring) =>
      withRemote(
        ring,
        gone.map((entry) => ({ ...entry, state: 'destroyed', revision: ring.revision })),
      ),
    );
  }
}
