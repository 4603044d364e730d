import { coalesce, jitter, queue } from '../common/timing.js';
import { generateMaterial, type Material } from '../keys/material.js';
import { storesTheSame } from '../ring/codec.js';
import { type GivenKey, withGivenSecrets } from '../ring/given-keys.js';
import {
  eventsIn,
  hasNews,
  isNews,
  type KeyChangeEvent,
  markTold,
  recordChanges,
} from '../ring/history.js';
import { advance, coverUnseenTurns, expire, nextDeadline } from '../ring/lifecycle.js';
import { merge } from '../ring/merge.js';
import { type Ring, signerOf } from '../ring/ring.js';
import { here } from './reporter.js';
import type { Reading, RingStorage } from './ring-storage.js';
import { prepareKeys, type Snapshot, snapshotOf } from './snapshot.js';

const MAX_ATTEMPTS = 25;

export type Change = (ring: Ring, now: number) => Ring;

export interface Observer {
  changed(before: Ring, after: Ring): void;
  /** The store gave an older ring than it had given before, or none. */
  wentBack(): void;
  /** Present where there are notifiers. One replica is called for each change, whoever made it. */
  readonly tell?: (event: KeyChangeEvent) => void;
}

export interface WriteOptions {
  /** Why, for the keys' history. */
  readonly reason?: string;
  /** Moves the ring under the first master key. Other writes keep the seal that they find. */
  readonly reseal?: boolean;
}

function reasonOfRoutine(ring: Ring): string {
  const signer = signerOf(ring);
  return !signer ? 'no key to sign with' : signer.retired ? 'rotation asked for' : 'schedule';
}

/** One process's copy of a ring: reads it, and changes it by compare-and-swap. It has no timer. */
export class RingReplica {
  /** While set, the schedule rotates nothing. */
  paused = false;
  readonly #storage: RingStorage;
  readonly #given: readonly GivenKey[];
  readonly #observer: Observer | undefined;
  readonly #inTurn = queue();
  readonly #signedUntil = new Map<string, number>();
  #known: Ring;
  #snapshot: Snapshot;
  #storeIsBehind = false;
  #readAt = 0;
  #cutOff = false;
  /** New keys that a failed write left over. RSA keys are too slow to make for every retry. */
  #fresh: Material[] = [];

  constructor(storage: RingStorage, given: readonly GivenKey[] = [], observer?: Observer) {
    this.#given = given;
    this.#storage = storage;
    this.#observer = observer;
    this.#known = storage.blank;
    this.#snapshot = snapshotOf(this.#known, 0);
  }

  get known(): Ring {
    return this.#known;
  }

  get snapshot(): Snapshot {
    return this.snapshotAt(Date.now());
  }

  snapshotAt(now: number): Snapshot {
    if (now >= this.#snapshot.validUntil) {
      this.#snapshot = snapshotOf(this.#known, now, this.#snapshot);
    }
    return this.#snapshot;
  }

  /** When `update` next has something to write. */
  get workDueAt(): number {
    const mustTell = this.#observer?.tell && hasNews(this.#known, Date.now());
    return this.#storeIsBehind || mustTell ? 0 : nextDeadline(this.#known, this.paused);
  }

  /** Notes a token's expiry, so that its key outlives it even if we signed past the key's turn. */
  signed(kid: string, until: number): void {
    if (until > (this.#signedUntil.get(kid) ?? 0)) this.#signedUntil.set(kid, until);
  }

  /** Reads the store, with one read in flight. */
  readonly read: () => Promise<Reading> = coalesce(async () => {
    try {
      const { revision } = this.#known;
      const reading = await this.#storage.read(this.#known);
      if (reading.ring.revision < revision && !this.#storeIsBehind) this.#observer?.wentBack();
      if (this.#cutOff) this.#coverOutage(Date.now());
      await this.#absorb(reading.ring);
      this.#readAt = Date.now();
      this.#cutOff = false;
      return reading;
    } catch (error) {
      this.#cutOff = true;
      throw error;
    }
  });

  /** Applies `change`, and whatever else is due, to the stored ring. */
  update(change?: Change, options: WriteOptions = {}): Promise<void> {
    // A change may answer a leak, so it takes no key that was made before it.
    if (change) this.#fresh = [];
    return this.#write(() => this.#decide(change), options);
  }

  /** Applies `change` and makes no key, for a process that will not be there to sign with one. */
  amend(change: Change, options: WriteOptions = {}): Promise<void> {
    return this.#write(() => change(this.#known, Date.now()), options);
  }

  /** Resolves when no update is running. */
  idle(): Promise<void> {
    return this.#inTurn(() => Promise.resolve());
  }

  #coverOutage(now: number): void {
    this.#known = coverUnseenTurns(expire(this.#known, now), this.#readAt, now);
    // The app may have signed by itself all through the outage, with lifetimes that we never saw.
    const signer = signerOf(this.#known);
    if (signer) this.signed(signer.kid, now + this.#known.policy.retention);
  }

  #write(decide: () => Ring | Promise<Ring>, options: WriteOptions): Promise<void> {
    return this.#inTurn(async () => {
      for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
        if (await this.#tryWrite(decide, options)) {
          this.#fresh = [];
          return;
        }
        await jitter(attempt);
      }
      throw new Error(
        `Cannot write the ring "${this.#storage.name}": it changed under each of ` +
          `${MAX_ATTEMPTS} attempts. Try again.`,
      );
    });
  }

  async #tryWrite(
    decide: () => Ring | Promise<Ring>,
    { reseal = false, reason }: WriteOptions,
  ): Promise<boolean> {
    const reading = await this.read();
    const known = this.#known;
    const changed = await decide();
    const stamp = { ...here(), reason: reason ?? reasonOfRoutine(known) };
    const recorded = recordChanges(changed, known, stamp);
    const tell = this.#observer?.tell;
    const decided = tell ? markTold(recorded, stamp.at) : recorded;
    const unchanged =
      storesTheSame(decided, reading.ring) && !(reseal && this.#storage.needsResealing(reading));
    const next = unchanged ? decided : { ...decided, revision: decided.revision + 1 };
    if (!unchanged && !(await this.#storage.write(next, reading, reseal))) return false;
    // Store first, sign second: only now can a new key reach the snapshot.
    await this.#absorb(next);
    if (tell) {
      eventsIn(this.#storage.name, recorded, (entry) => isNews(entry, stamp.at)).forEach((event) =>
        tell(event),
      );
    }
    return true;
  }

  async #decide(change: Change | undefined): Promise<Ring> {
    for (;;) {
      const now = Date.now();
      const ring = change ? change(this.#known, now) : this.#known;
      const { algorithm, modulusLength } = ring.policy;
      // A write that timed out may have landed after all.
      this.#fresh = this.#fresh.filter(
        ({ kid, alg }) => alg === algorithm && !ring.keys.some((key) => key.kid === kid),
      );
      const next = advance(ring, now, this.#fresh, this.paused);
      if (next) return next;
      this.#fresh.push(await generateMaterial(algorithm, modulusLength));
    }
  }

  async #absorb(stored: Ring): Promise<void> {
    const held = withGivenSecrets(stored, this.#given);
    await prepareKeys(held);
    const now = Date.now();
    const before = this.#known;
    const after = merge(held, before, this.#signedUntil, now);
    this.#snapshot = snapshotOf(after, now, this.#snapshot);
    this.#known = after;
    this.#storeIsBehind = !storesTheSame(after, stored);
    for (const kid of this.#signedUntil.keys()) {
      if (kid !== this.#snapshot.signer?.kid) this.#signedUntil.delete(kid);
    }
    this.#observer?.changed(before, after);
  }
}
