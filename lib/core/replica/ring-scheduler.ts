import { BackOff, pollDelay } from '../common/timing.js';
import type { Policy, Ring } from '../ring/ring.js';
import type { HookRunner } from './hook-runner.js';
import { type KeyStore, limitsOf } from './key-store.js';
import type { ProviderRunner } from './provider/provider-runner.js';
import { Reclaimer } from './provider/reclaimer.js';
import type { Reporter } from './reporter.js';
import type { Change, RingReplica } from './ring-replica.js';

export interface SchedulerContext {
  readonly store: KeyStore;
  readonly follow: boolean;
  /** Undefined: no timers, so nothing happens by the clock. */
  readonly refreshInterval: number | undefined;
  readonly reporter: Pick<Reporter, 'failed' | 'read'>;
}

/** What a ring has to do beside its own writes. */
interface Duties {
  readonly hooks?: HookRunner;
  readonly remote?: ProviderRunner;
  /** Puts this process's policy in force, and is tried until it is stored. */
  readonly adopt?: Change;
}

/** Keeps a replica fresh, and does what is due when it is due, with one timer. */
export class RingScheduler {
  readonly #name: string;
  readonly #replica: RingReplica;
  readonly #context: SchedulerContext;
  readonly #reclaimer: Reclaimer;
  readonly #backOff = new BackOff();
  readonly #stagger: number;
  #duties: Duties = {};
  #running = false;
  #timer: NodeJS.Timeout | undefined;
  #working: Promise<void> | undefined;
  #storeLost = false;

  constructor(name: string, policy: Policy, replica: RingReplica, context: SchedulerContext) {
    this.#name = name;
    this.#replica = replica;
    this.#context = context;
    this.#reclaimer = new Reclaimer(policy);
    this.#stagger = Math.floor(Math.random() * limitsOf(context.store).stagger);
  }

  get isRunning(): boolean {
    return this.#running;
  }

  /** The attempt that is under way, if there is one. It never rejects. */
  get working(): Promise<void> | undefined {
    return this.#working;
  }

  start(duties: Duties): void {
    this.#duties = duties;
    this.#running = true;
    this.plan();
  }

  stop(): void {
    this.#running = false;
    clearTimeout(this.#timer);
  }

  /** Call it when a read or a write has changed what the replica knows. */
  saw(ring: Ring): void {
    this.#reclaimer.saw(ring);
  }

  /** Reads the ring in the background. */
  poke(): void {
    if (this.#running) this.refresh().catch(() => undefined);
  }

  async refresh(): Promise<void> {
    let failure: { error: unknown } | undefined;
    await this.#replica.read().catch((error: unknown) => (failure = { error }));
    if (this.#storeLost && !failure) this.#backOff.skipWait();
    this.#storeLost = failure !== undefined;
    if (this.#running) this.#context.reporter.read(this.#name, failure);
    this.plan();
    if (failure) throw failure.error;
  }

  /** Starts the work that is due, and sets the timer for the next read. */
  plan(): void {
    if (!this.#running) return;
    const [{ hooks, remote, adopt }, { follow, refreshInterval }] = [this.#duties, this.#context];
    const now = Date.now();
    const workDueAt = Math.min(
      adopt ? 0 : this.#replica.workDueAt + this.#stagger,
      hooks?.dueAt ?? Infinity,
      this.#reclaimer.dueAt(this.#replica.known, now) + this.#stagger,
    );
    const dueAt = follow ? Infinity : Math.max(workDueAt, this.#backOff.retryAt(now));
    if (dueAt <= now) this.#working ??= this.#work();
    const remoteAt = follow ? undefined : remote?.plan(now, this.#stagger);
    if (refreshInterval === undefined) return;
    const delay = Math.min(
      dueAt > now ? dueAt - now : Infinity,
      (remoteAt ?? Infinity) - now,
      pollDelay(refreshInterval),
    );
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.poke(), delay).unref();
  }

  async #work(): Promise<void> {
    const [{ hooks, adopt }, now] = [this.#duties, Date.now()];
    const mustReclaim = this.#reclaimer.dueAt(this.#replica.known, now) <= now;
    try {
      if (adopt) await this.#replica.update(adopt, { reason: 'start' });
      else if (mustReclaim) await this.#replica.update(this.#reclaimer.reclaim);
      else await (hooks?.run() ?? this.#replica.update());
      this.#duties = { ...this.#duties, adopt: undefined };
      this.#backOff.reset();
    } catch (error) {
      this.#context.reporter.failed(this.#name, error, this.#backOff.failed());
    }
    this.#working = undefined;
    this.plan();
  }
}
