import { randomBytes, randomUUID } from 'node:crypto';
import ms from 'ms';
import { publishDueAt } from '../../ring/lifecycle.js';
import { withRemote } from '../../ring/remote-keys.js';
import { type Policy, type RemoteKey, remoteOf, type Ring, withKeysOf } from '../../ring/ring.js';
import type { RingReplica } from '../ring-replica.js';
import type { KeySweeper } from './key-sweeper.js';
import {
  deliver,
  type Delivery,
  dropDead,
  dropped,
  FOR_TRIAL,
  FOR_USE,
  hasLiveKey,
  nextOrderAt,
  type Quota,
} from './orders.js';
import type { ProviderCalls } from './provider-calls.js';

function newOrder(provider: string): RemoteKey {
  const uuid = randomUUID();
  const kid = `${uuid.slice(0, 14)}8${uuid.slice(15)}`;
  return { kid, salt: randomBytes(16).toString('base64url'), provider, state: 'ordered', at: 0 };
}

/** Gets a ring its pending keys: stores an order, has the provider make the key, and publishes it. */
export class KeyMaker {
  /** Lets the next order skip the pause after failed ones, as when a user has asked for it. */
  isUrgent = false;
  /** Set while a start waits for a first live key, which it takes as proof that the provider signs. */
  mustSign = false;
  /** An order whose write failed, and may have landed. `create` has not had its name. */
  #unsent: RemoteKey | undefined;
  /** By `kid`, the keys that were made, and that the store has yet to hear of. */
  readonly #arrived = new Map<string, Delivery>();

  constructor(
    private readonly replica: RingReplica,
    private readonly calls: ProviderCalls,
    private readonly sweeper: KeySweeper,
    private readonly own: Policy,
    private readonly longestPause: number,
  ) {}

  get dueAt(): number {
    const [{ known }, now] = [this.replica, Date.now()];
    if (this.#arrived.size > 0) return 0;
    return Math.max(this.#wantedAt(known, now), this.#allowedAt(known, now));
  }

  /** Makes one key, if the ring wants one and no other replica is at it. */
  async step(
    isWanted = (ring: Ring, now: number): boolean => this.#wantedAt(ring, now) <= now,
  ): Promise<void> {
    if (this.#arrived.size > 0) return this.#deliver();
    const mustSign = this.mustSign && !hasLiveKey(this.replica.known);
    const order = await this.#order(isWanted, mustSign, FOR_USE);
    if (!order) return;
    this.isUrgent = false;
    const key = await this.#make(order, withKeysOf(this.own, this.replica.known.policy), mustSign);
    this.#arrived.set(order.kid, key);
    await this.#deliver();
  }

  /** Makes a key of our own kind only to see it sign. False if another replica's order is open. */
  async tryKind(): Promise<boolean> {
    const order = await this.#order(() => true, true, FOR_TRIAL);
    if (!order) return false;
    await this.#make(order, this.own, true);
    await this.#discard(order);
    return true;
  }

  /** A key that arrives is one to drop, until the caller says otherwise. */
  async #make(order: RemoteKey, kind: Policy, mustSign: boolean): Promise<Delivery> {
    try {
      const key = await this.calls.create(order, kind, (handle) =>
        this.#arrived.set(order.kid, { order, handle }),
      );
      if (mustSign) await this.calls.trySigning({ ...order, handle: key.handle }, key.material);
      return key;
    } catch (error) {
      await (mustSign ? this.#discard(order) : this.#giveUp(order));
      throw error;
    }
  }

  /** Destroys the key at once, since a start that fails may be repeated for hours. */
  async #discard(order: RemoteKey): Promise<void> {
    await this.#giveUp(order);
    await this.sweeper.step().catch(() => undefined);
  }

  /** If this write fails too, the order lapses. */
  async #giveUp(order: RemoteKey): Promise<void> {
    await this.replica
      .amend((ring, now) => withRemote(ring, [dropped(order, now)]))
      .then(() => this.#deliver())
      .catch(() => undefined);
  }

  #wantedAt(ring: Ring, now: number): number {
    return ring.closed ? Infinity : publishDueAt(ring, now, this.replica.circumstancesAt(now));
  }

  #allowedAt(ring: Ring, now: number): number {
    const pause = this.isUrgent ? 0 : this.longestPause;
    return nextOrderAt(ring, now, this.sweeper.dateOf, pause, this.#unsent);
  }

  /** Throws if the orders that have failed allow no other now. */
  async #makeRoom({ most, gap }: Quota): Promise<void> {
    await this.sweeper.clearUnanswered().catch((error: unknown) => {
      // The provider may refuse nothing but `destroy`.
      const now = Date.now();
      const mayGoOn = this.isUrgent && this.#allowedAt(this.replica.known, now) <= now;
      if (!mayGoOn || this.sweeper.unansweredAt.length >= most) throw error;
    });
    const dates = this.sweeper.unansweredAt;
    const wait = Math.max(...dates) + gap - Date.now();
    if (dates.length < most || wait <= 0) return;
    throw new Error(
      `${dates.length} tries to make a key at ${this.own.provider} have failed. Check that it can ` +
        `make such keys. The next try is allowed in ${ms(wait, { long: true })} at the latest.`,
    );
  }

  async #order(
    isWanted: (ring: Ring, now: number) => boolean,
    mustSign: boolean,
    quota: Quota,
  ): Promise<RemoteKey | undefined> {
    if (mustSign) await this.sweeper.clearUnused();
    await this.#makeRoom(quota);
    const order = (this.#unsent ??= newOrder(this.own.provider as string));
    await this.replica.amend((found, now) => {
      const ring = dropDead(found, now, this.sweeper.dateOf);
      if (remoteOf(ring, order.kid)) return ring;
      const mayOrder = isWanted(ring, now) && this.#allowedAt(ring, now) <= now;
      return mayOrder ? withRemote(ring, [{ ...order, at: now }]) : ring;
    });
    this.#unsent = undefined;
    const placed = remoteOf(this.replica.known, order.kid);
    return placed?.state === 'ordered' ? placed : undefined;
  }

  async #deliver(): Promise<void> {
    for (const delivery of [...this.#arrived.values()]) {
      await this.replica.update((ring, now) => deliver(ring, delivery, now));
      this.#arrived.delete(delivery.order.kid);
    }
  }
}
