import { type Log, messageOf } from '../../common/log.js';
import { withTimeLimit } from '../../common/timing.js';
import { type KeyProvider, SIGN_LIMIT } from '../../keys/key-provider.js';
import { type Policy, type Ring, signerOf, standbyOf } from '../../ring/ring.js';
import type { RingReplica } from '../ring-replica.js';
import type { SigningKey } from '../snapshot.js';
import { Chore } from './chore.js';
import { KeyMaker } from './key-maker.js';
import { KeySweeper } from './key-sweeper.js';
import { hasLiveKey } from './orders.js';
import { ProviderCalls } from './provider-calls.js';
import { SignerCheck } from './signer-check.js';

/** Long enough for another replica's order to lapse, and for our own. */
const KEY_LIMIT = 60_000;

const LONGEST_PAUSE = 5 * 60_000;

const canSign = (ring: Ring): boolean => !!(signerOf(ring) ?? standbyOf(ring));

/** The live ring that a runner serves. */
export interface Host {
  readonly name: string;
  /** Its own, which names the provider. */
  readonly policy: Policy;
  readonly isSealed: boolean;
  readonly follows: boolean;
  readonly hasTimers: boolean;
  /** The store's limit of that name. */
  readonly hookPause: number;
  readonly log: Log;
  failed(error: unknown, attempt: number): void;
  /** Has `plan` called, if the ring runs. */
  plan(): void;
  /** Reads the ring, at a limited pace. */
  reload(): Promise<void>;
}

/**
 * A ring's dealings with its provider. They run beside the ring's writes and never inside one, so a
 * provider that hangs holds up no revocation.
 */
export class ProviderRunner {
  readonly #replica: RingReplica;
  readonly #host: Host;
  readonly #maker: KeyMaker;
  readonly #sweeper: KeySweeper;
  readonly #check: SignerCheck;
  readonly #supply: Chore;
  readonly #sweep: Chore;
  #isStopped = false;

  constructor(provider: KeyProvider, replica: RingReplica, host: Host) {
    this.#replica = replica;
    this.#host = host;
    const calls = new ProviderCalls(provider, host.name, host.isSealed);
    this.#sweeper = new KeySweeper(replica, calls);
    const pause = Math.max(LONGEST_PAUSE, host.hookPause);
    this.#maker = new KeyMaker(replica, calls, this.#sweeper, host.policy, pause);
    this.#check = new SignerCheck(replica, calls, this.#maker, host.hasTimers);
    const chore = (dueAt: () => number, step: () => Promise<void>): Chore =>
      new Chore({
        dueAt,
        step,
        failed: (error, attempt) => host.failed(error, attempt),
        ended: () => host.plan(),
      });
    this.#supply = chore(
      () => this.#supplyDueAt,
      () => this.#supplyStep(),
    );
    this.#sweep = chore(
      () => this.#sweeper.dueAt,
      () => this.#sweeper.step(),
    );
  }

  /** Call it when a read or a write has changed what the replica knows. */
  saw(before: Ring, after: Ring): void {
    this.#sweeper.saw(before, after);
    // The pause may come from the failures of another replica, such as one that cannot start.
    if (canSign(before) && !canSign(after)) this.#maker.isUrgent = true;
  }

  /** Starts the work that is due. Returns when more is. */
  plan(now: number, stagger: number): number {
    return Math.min(this.#supply.plan(now, stagger), this.#sweep.plan(now, stagger));
  }

  /** Undefined if it fails. The ring has then been read again, and may have another key. */
  async sign({ kid, alg, key }: SigningKey, data: Buffer): Promise<Buffer | undefined> {
    const wasFailing = this.#check.isFailing;
    try {
      return await this.#check.sign(kid, alg, key, data);
    } catch (error) {
      if (error instanceof RangeError) throw error;
      // Another replica may have revoked the key, and destroyed it.
      await this.#host.reload().catch(() => undefined);
      const isCurrent = signerOf(this.#replica.known)?.kid === kid;
      if (isCurrent && !wasFailing) this.#host.log.error(messageOf(error));
      return undefined;
    }
  }

  /**
   * Runs `adopt` once this provider has signed with a key of our kind, so that a deploy in which it
   * cannot stops, and changes nothing for the replicas that run. Any later fault can wait.
   */
  async start(adopt: () => Promise<void>): Promise<void> {
    const hasKey = (): boolean => this.#replica.known.closed ?? hasLiveKey(this.#replica.known);
    const isFirst = !hasKey();
    this.#maker.isUrgent = this.#maker.mustSign = true;
    await this.#supplyUntil(hasKey, KEY_LIMIT).finally(() => (this.#maker.mustSign = false));
    await this.#prove(isFirst);
    await adopt();
    if (!isFirst && this.#hasCurrentKey()) return;
    const isDone = (): boolean => this.#hasCurrentKey() && this.#supplyDueAt > Date.now();
    await this.#supplyUntil(isDone, SIGN_LIMIT).catch(() => undefined);
  }

  /** Waits for a key to sign with, and gives up in silence. */
  async awaitSigner(limit = SIGN_LIMIT): Promise<void> {
    const wait = async (): Promise<void> => {
      await this.#host.reload();
      if (this.#host.follows) return;
      await this.#supplyUntil(() => !!signerOf(this.#replica.known), limit);
    };
    await withTimeLimit(wait(), limit).catch(() => undefined);
  }

  /** Waits until a key that was asked to end its turn is replaced. */
  async awaitRotation(): Promise<void> {
    if (this.#hasCurrentKey()) return;
    // A step that is under way began before this call, and its failure is not ours.
    await this.#supply.idle();
    this.#maker.isUrgent = !this.#hasCurrentKey();
    await this.#supplyUntil(() => this.#hasCurrentKey(), KEY_LIMIT).catch((error: unknown) => {
      throw new Error(`${messageOf(error)} The request to rotate is stored.`);
    });
  }

  /** Does all that is due, and rejects if any of it fails. */
  async settle(): Promise<void> {
    this.#check.triesEach = true;
    try {
      await this.#supplyUntil(() => this.#supplyDueAt > Date.now(), KEY_LIMIT);
    } finally {
      while (!this.#isStopped && this.#sweeper.dueAt <= Date.now()) await this.#sweep.run();
    }
  }

  /** What does not end in time is in the store, for the next replica. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    const idle = Promise.all([this.#supply.idle(), this.#sweep.idle()]);
    await withTimeLimit(idle, SIGN_LIMIT).catch(() => undefined);
  }

  /** Before the policy changes, a key of the new kind must sign. An older one may be lost. */
  async #prove(isFirst: boolean): Promise<void> {
    const own = this.#host.policy;
    const differs = (...names: (keyof Policy)[]): boolean =>
      names.some((name) => this.#replica.known.policy[name] !== own[name]);
    const isOtherKind = (): boolean => differs('algorithm', 'modulusLength');
    if (!isOtherKind() && !differs('provider')) return;
    // An order is of our kind, unless the stored policy names this provider already.
    const hasOurKind = !isOtherKind() || (isFirst && differs('provider'));
    if (hasOurKind && !(await this.#check.tryAny())) return;
    // Another replica may be at it, and then puts the same policy in force.
    while (!(await this.#maker.tryKind()) && (isOtherKind() || differs('provider'))) {
      await this.#host.reload();
    }
  }

  #hasCurrentKey(): boolean {
    const signer = signerOf(this.#replica.known);
    return signer !== undefined && !signer.retired;
  }

  get #supplyDueAt(): number {
    return this.#check.isDue ? 0 : this.#maker.dueAt;
  }

  async #supplyStep(): Promise<void> {
    if (!this.#hasCurrentKey() && standbyOf(this.#replica.known)) await this.#replica.update();
    else if (this.#check.isDue) await this.#check.step();
    else await this.#maker.step();
  }

  async #supplyUntil(isDone: () => boolean, limit: number): Promise<void> {
    let isOver = false;
    const goesOn = (): boolean =>
      !isDone() && !isOver && !this.#isStopped && !this.#replica.known.closed;
    const supply = async (): Promise<void> => {
      while (goesOn()) {
        await this.#supply.run();
        // Another replica is making the key.
        if (goesOn() && this.#supplyDueAt > Date.now()) await this.#host.reload();
      }
    };
    const late = (): Error =>
      new Error(`No new key for the ring "${this.#host.name}" has come. Check keyProvider.`);
    await withTimeLimit(supply(), limit, late).finally(() => (isOver = true));
  }
}
