import { coalesce, jitter, queue } from '../common/timing.js';
import { generateMaterial, type Material } from '../keys/material.js';
import { storesTheSame } from '../ring/codec.js';
import { expire, revive } from '../ring/expiry.js';
import { advanceWithoutGrowing, formsOf } from '../ring/full-ring.js';
import { type GivenKey, withBarePrints, withGivenSecrets } from '../ring/given-keys.js';
import {
  eventsIn,
  hasNews,
  isNews,
  type KeyChangeEvent,
  markTold,
  recordChanges,
} from '../ring/history.js';
import {
  advance,
  type Circumstances,
  discardPending,
  leave,
  nextDeadline,
} from '../ring/lifecycle.js';
import { merge } from '../ring/merge.js';
import { providerOf } from '../ring/remote-keys.js';
import { coverUnseenTurns } from '../ring/retention.js';
import { revokeTwins } from '../ring/revocation.js';
import { isErased, isInFuture, mapKeys, retentionOf, type Ring, signerOf } from '../ring/ring.js';
import { RingFullError } from './key-store.js';
import { KeyUse } from './key-use.js';
import { here } from './reporter.js';
import type { Reading, RingStorage } from './ring-storage.js';
import { prepareKeys, type Snapshot, snapshotOf, withinStored } from './snapshot.js';

const MAX_ATTEMPTS = 25;

export type Change = (ring: Ring, now: number) => Ring;

/** Makes the ring to write, starting with `prepare`. */
type Decide = (prepare: Change) => Ring | Promise<Ring>;

/** The app that a replica serves. A tool has none. */
interface Owner {
  readonly given: readonly GivenKey[];
  /** Whether it never writes. */
  readonly follows: boolean;
  /** The longest life that it gives a token. */
  readonly retention: number;
  /** The material that its rings have revoked. It may grow. */
  readonly revoked: ReadonlySet<string>;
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
  /** Lets a full ring give up its history. */
  readonly makesRoom?: boolean;
  /** Writes a ring that the store lacks, even if it has no key yet. */
  readonly creates?: boolean;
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
  readonly #owner: Owner | undefined;
  readonly #inTurn = queue();
  readonly #use = new KeyUse();
  readonly #clock = { last: 0, setBackAt: 0 };
  #known: Ring;
  /** The stored ring that was taken in last, for as long as this process has learned nothing since. */
  #absorbed: Ring | undefined;
  /** For a follower, the stored ring that it read last. */
  #followed: Ring | undefined;
  #snapshot: Snapshot;
  #snapshotTime = 0;
  #storeIsBehind = false;
  #readAt = 0;
  #cutOff = false;
  /** New keys that a failed write left over. RSA keys are too slow to make for every retry. */
  #fresh: Material[] = [];

  constructor(storage: RingStorage, owner?: Owner) {
    this.#storage = storage;
    this.#owner = owner;
    this.#known = storage.blank;
    this.#snapshot = snapshotOf(this.#known, 0);
  }

  get known(): Ring {
    return this.#known;
  }

  /** When the last read that succeeded began. Whatever was stored by then is known. */
  get readAt(): number {
    return this.#readAt;
  }

  get snapshot(): Snapshot {
    return this.snapshotAt(Date.now());
  }

  snapshotAt(now: number): Snapshot {
    if (now >= this.#snapshot.validUntil || now < this.#snapshotTime) this.#know(this.#known, now);
    return this.#snapshot;
  }

  /** When `update` next has something to write. */
  get workDueAt(): number {
    const now = Date.now();
    const mustTell = this.#owner?.tell && hasNews(this.#known, now);
    return this.#storeIsBehind || mustTell
      ? 0
      : nextDeadline(this.#known, now, this.circumstancesAt(now));
  }

  circumstancesAt(now: number): Circumstances {
    if (isInFuture(this.#clock.last, now)) this.#clock.setBackAt = now;
    this.#clock.last = now;
    const { setBackAt } = this.#clock;
    return { paused: this.paused, retention: this.#owner?.retention ?? 0, setBackAt };
  }

  /** Notes a token's expiry, so that its key outlives it even if we signed past the key's turn. */
  signed(kid: string, until: number): void {
    if (this.#use.signed(kid, until)) this.#absorbed = undefined;
  }

  /** Notes that the app has a private key, and may sign with it by itself. */
  lent(kid: string): void {
    this.signed(kid, 0);
    if (this.#known.keys.some((key) => key.kid === kid && key.lent)) return;
    const marked = mapKeys(this.#known, (key) => (key.kid === kid ? { ...key, lent: true } : key));
    this.#know(marked, Date.now());
  }

  /** Takes in what the owner's other rings have revoked. */
  revokeTwins(): void {
    const now = Date.now();
    const ring = this.#withoutRevoked(this.#known, now);
    if (ring.keys.every((key, index) => key === this.#known.keys[index])) return;
    this.#know(ring, now);
    this.#storeIsBehind = true;
  }

  /** Reads the store, with one read in flight. */
  readonly read: () => Promise<Reading> = coalesce(async () => {
    try {
      const [{ revision }, startedAt] = [this.#known, Date.now()];
      const reading = await this.#storage.read(this.#known);
      if (reading.ring.revision < revision && !this.#storeIsBehind) this.#owner?.wentBack();
      if (this.#cutOff) this.#coverOutage(Date.now());
      if (reading.ring !== this.#absorbed) await this.#absorb(reading.ring);
      this.#readAt = startedAt;
      this.#cutOff = false;
      return reading;
    } catch (error) {
      this.#cutOff = true;
      throw error;
    }
  });

  /** Applies `change`, and whatever else is due, to the stored ring. */
  async update(change?: Change, options: WriteOptions = {}): Promise<void> {
    // A change may answer a leak, so it takes no key that was made before it.
    if (change) this.#fresh = [];
    try {
      await this.#write((prepare) => this.#decide(prepare, change), options);
    } catch (error) {
      if (!(error instanceof RingFullError)) throw error;
      await this.#updateFull(error, change, options);
    }
  }

  /** Applies `change` and makes no key, for a process that will not be there to sign with one. */
  amend(change: Change, options: WriteOptions = {}): Promise<void> {
    const decide: Decide = (prepare) => {
      const now = Date.now();
      return change(prepare(this.#known, now), now);
    };
    return this.#write(decide, { ...options, makesRoom: true });
  }

  /** The last write: gives the store all that it lacks, and gives up the keys that were never used. */
  leave(): Promise<void> {
    this.#use.leave();
    return this.amend((ring, now) => leave(ring, this.#use.unused, now), { reason: 'shutdown' });
  }

  /** Resolves when no update is running. */
  idle(): Promise<void> {
    return this.#inTurn(() => Promise.resolve());
  }

  /**
   * Puts off the rotation, so that a revocation or a start still goes through. It fails for a caller
   * that wanted a rotation, or nothing but what is due.
   */
  async #updateFull(full: Error, change: Change | undefined, options: WriteOptions): Promise<void> {
    let hasChanged = false as boolean;
    const checked: Change = (before, now) => {
      const ring = change?.(before, now) ?? before;
      if (signerOf(ring)?.retired && !signerOf(before)?.retired) throw full;
      hasChanged = ring !== before;
      return ring;
    };
    const decide: Decide = (prepare) => this.#decide(prepare, checked, advanceWithoutGrowing);
    await this.#write(decide, { ...options, makesRoom: true });
    if (!hasChanged && this.workDueAt <= Date.now()) throw full;
  }

  #coverOutage(now: number): void {
    this.#know(coverUnseenTurns(expire(this.#known, now), this.#readAt, now), now);
    // The app may have signed by itself all through the outage, with lifetimes that we never saw.
    const signer = signerOf(this.#known);
    if (signer && !this.#use.unused.has(signer.kid)) {
      this.signed(signer.kid, now + retentionOf(signer, this.#known.policy));
    }
  }

  #write(decide: Decide, options: WriteOptions): Promise<void> {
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

  async #tryWrite(decide: Decide, options: WriteOptions): Promise<boolean> {
    const { reseal = false, reason, makesRoom, creates } = options;
    const reading = await this.read();
    const known = this.#known;
    const reseals = reseal && this.#storage.needsResealing(reading);
    // Whoever could read the ring before this seal has its pending keys.
    const changed = await decide(reseals ? discardPending : (ring) => ring);
    const stamp = { ...here(), reason: reason ?? reasonOfRoutine(known) };
    const recorded = recordChanges(changed, known, stamp);
    const tell = this.#owner?.tell;
    const decided = tell ? markTold(recorded, stamp.at) : recorded;
    const isForced = reseals || (creates && reading.version === undefined);
    const unchanged = !isForced && storesTheSame(decided, reading.ring);
    const whole = { ...decided, revision: decided.revision + 1 };
    const forms = makesRoom ? formsOf(whole, known, stamp.at) : [whole];
    const next = unchanged ? decided : await this.#storage.write(forms, reading, reseal);
    if (!next) return false;
    // Store first, sign second: only now can a new key reach the snapshot.
    await this.#absorb(next);
    if (tell) {
      eventsIn(this.#storage.name, recorded, (entry) => isNews(entry, stamp.at)).forEach((event) =>
        tell(event),
      );
    }
    return true;
  }

  async #decide(prepare: Change, change: Change = (ring) => ring, step = advance): Promise<Ring> {
    for (;;) {
      const now = Date.now();
      const ring = this.#withoutRevoked(change(prepare(this.#known, now), now), now);
      const { algorithm, modulusLength } = ring.policy;
      // A write that timed out may have landed after all.
      this.#fresh = this.#fresh.filter(
        ({ kid, alg }) => alg === algorithm && !ring.keys.some((key) => key.kid === kid),
      );
      const next = step(ring, now, this.#fresh, this.circumstancesAt(now));
      if (next) return next;
      // The ring has left its provider under a tool, and the tool's key would be lost with it.
      if (!this.#owner && !ring.shared) return ring;
      const material = await generateMaterial(algorithm, modulusLength);
      this.#fresh.push(material);
      if (!ring.shared) this.#use.madeUnshared(material.kid);
    }
  }

  #withoutRevoked(ring: Ring, now: number): Ring {
    return this.#owner ? revokeTwins(ring, this.#owner.revoked, now) : ring;
  }

  /** Adds the private parts that this process has, and a store that shares none does not. */
  #withOwnSecrets(ring: Ring): Ring {
    const given = this.#owner?.given ?? [];
    return mapKeys(withGivenSecrets(withBarePrints(ring, given), given), (key) => {
      // A faster clock may have expired it already.
      const isLacking = !key.secret && !isErased(key);
      const made = isLacking && this.#fresh.find(({ kid }) => kid === key.kid);
      return made ? { ...key, secret: made.secret } : key;
    });
  }

  async #absorb(stored: Ring): Promise<void> {
    const held = this.#withOwnSecrets(stored);
    await prepareKeys(held);
    const now = Date.now();
    const before = this.#known;
    if (this.#owner?.follows) this.#followed = stored;
    const merged = merge(held, before, this.#use.signedUntil, now);
    // A tool has no provider. It acts as one that makes no keys, and so never stores a private one.
    const after = this.#owner
      ? this.#withoutRevoked(merged, now)
      : { ...merged, provider: providerOf(merged) };
    this.#know(after, now);
    this.#absorbed = stored;
    // A key that only a faster clock has expired is not written back, or two clocks would take turns.
    this.#storeIsBehind = !storesTheSame(after, revive(stored, now));
    // All keys may have been revoked, and a key made before that must not follow them.
    if (after.prunedThrough > before.prunedThrough) this.#fresh = [];
    const { signer, info } = this.#snapshot;
    const dropped = before.keys.map(({ kid }) => kid).filter((kid) => !info.has(kid));
    this.#use.merged(signer?.kid, dropped);
    this.#owner?.changed(before, after);
  }

  #know(ring: Ring, now: number): void {
    this.#snapshot = withinStored(snapshotOf(ring, now, this.#snapshot), this.#followed);
    this.#snapshotTime = now;
    this.#known = ring;
    this.#absorbed = undefined;
  }
}
