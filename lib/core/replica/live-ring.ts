import { isSameJson } from '../common/json.js';
import { coalesce, type Queue, withTimeLimit } from '../common/timing.js';
import { ALGORITHMS } from '../keys/algorithms.js';
import type { KeyProvider } from '../keys/key-provider.js';
import type { KeySet, KeySource } from '../keys/key-set.js';
import { type Contents, joinContents } from '../ring/contents.js';
import { addGiven, type GivenKey } from '../ring/given-keys.js';
import { eventsSince } from '../ring/history.js';
import { adopt, retireAll } from '../ring/lifecycle.js';
import { type KeyStatus, type Policy, type Ring } from '../ring/ring.js';
import { HookRunner } from './hook-runner.js';
import type { SecretHooks } from './hooks.js';
import { limitsOf } from './key-store.js';
import type { ProviderRunner } from './provider/provider-runner.js';
import type { Reporter } from './reporter.js';
import type { RevokedKeys } from './revoked-keys.js';
import { type Change, RingReplica, type WriteOptions } from './ring-replica.js';
import { RingScheduler, type SchedulerContext } from './ring-scheduler.js';
import { RingStorage, type StoreAccess } from './ring-storage.js';
import type { Seal } from './seal.js';
import type { SigningKey, Snapshot } from './snapshot.js';
import { warningsOf, whyIgnored } from './warnings.js';

export interface RingSettings {
  readonly name: string;
  readonly policy: Policy;
  readonly given: readonly GivenKey[];
  readonly hooks?: SecretHooks;
  /** Makes and uses its keys. `policy.provider` names it. */
  readonly provider?: KeyProvider;
}

export type RingReporter = Pick<
  Reporter,
  'log' | 'notifies' | 'saw' | 'tell' | 'warnOnce' | 'failed' | 'read'
>;

/** What the rings of one app have in common. */
export interface RingContext extends StoreAccess, SchedulerContext {
  /** Paces the reads that tokens cause, across all rings. */
  readonly reloads: Queue;
  readonly reporter: RingReporter;
  readonly revoked: RevokedKeys;
  changed(ring: Ring): void;
  /** The store gave an older ring than it had given before, or none. */
  wentBack?(): void;
}

/** A ring in a running app: what the app may ask of it, from its start to its stop. */
export class LiveRing implements KeySource {
  readonly name: string;
  readonly reload: () => Promise<void>;
  readonly #settings: RingSettings;
  readonly #context: RingContext;
  readonly #storage: RingStorage;
  readonly #replica: RingReplica;
  readonly #hooks: HookRunner | undefined;
  readonly #scheduler: RingScheduler;
  #remote: ProviderRunner | undefined;
  #isOpen = false;
  #isNew = false;
  /** The key that signed when this process stopped. */
  #lastSigner: SigningKey | undefined;

  constructor(settings: RingSettings, context: RingContext) {
    this.name = settings.name;
    this.#settings = settings;
    this.#context = context;
    const { reporter, revoked } = context;
    this.#storage = new RingStorage(context, this.name, settings.policy);
    this.#replica = new RingReplica(this.#storage, {
      given: settings.given,
      follows: context.follow,
      retention: settings.policy.retention,
      revoked: revoked.prints,
      changed: (before, after) => {
        revoked.learnFrom(after);
        this.#scheduler.saw(after);
        if (!this.#isOpen) return;
        this.#remote?.saw(before, after);
        for (const event of eventsSince(this.name, before, after)) {
          reporter.saw(event, { logs: this.#scheduler.isRunning || !this.#isNew });
        }
        for (const [cause, warning] of warningsOf(this.name, after, Date.now())) {
          reporter.warnOnce(cause, warning);
        }
        context.changed(after);
      },
      tell: reporter.notifies ? (event) => reporter.tell(event) : undefined,
      wentBack: () => {
        reporter.log.warn(
          `The ring "${this.name}" is missing from the store, or older there. What this process knows stays in force.`,
        );
        context.wentBack?.();
      },
    });
    this.#scheduler = new RingScheduler(this.name, settings.policy, this.#replica, context);
    revoked.onGrowth(() => {
      this.#replica.revokeTwins();
      this.#scheduler.plan();
    });
    this.#hooks =
      settings.hooks &&
      new HookRunner(this.name, this.#replica, settings.hooks, limitsOf(context.store).hookPause);
    const paced = coalesce(() => this.refresh(), context.reloads);
    // The limit covers the wait in the queue, where the reads of other rings may hang.
    this.reload = () => withTimeLimit(paced(), limitsOf(context.store).timeLimit);
  }

  get known(): Ring {
    return this.#replica.known;
  }

  /** Whether the store had no such ring when this process started. */
  get isNew(): boolean {
    return this.#isNew;
  }

  get readAt(): number {
    return this.#replica.readAt;
  }

  get seal(): Seal | undefined {
    return this.#storage.seal;
  }

  /** Present once a ring with a provider is open. */
  get remote(): Pick<ProviderRunner, 'sign'> | undefined {
    return this.#remote;
  }

  get storeErrors(): number {
    return this.#storage.errors;
  }

  get snapshot(): Snapshot {
    return this.#replica.snapshot;
  }

  get keys(): KeySet {
    return this.#replica.snapshot.keys;
  }

  keysAt(now: number): KeySet {
    return this.#replica.snapshotAt(now).keys;
  }

  /** The key that signs now. Throws when there is none. */
  get signer(): SigningKey {
    const { signer = this.#lastSigner } = this.snapshot;
    if (signer) return signer;
    if (this.#remote && !this.#context.follow) {
      throw new Error(`The ring "${this.name}" is waiting for a new key. Check keyProvider.`);
    }
    throw new Error(
      `The ring "${this.name}" has no key that this process can sign with. ` +
        (this.#context.follow
          ? "With role: 'follow', a process signs only with shared keys that another one made."
          : 'Its key was revoked, and the next one is not in the store yet. Check the store.'),
    );
  }

  /**
   * Waits for the key that replaces a revoked one, and for a provider no longer than `patience`.
   * Where there is a signing key, it costs nothing.
   */
  async awaitSigner(patience?: number): Promise<void> {
    if (this.snapshot.signer) return;
    if (this.#remote) return this.#remote.awaitSigner(patience);
    await this.reload();
    await this.#scheduler.working;
  }

  statusOf(kid: string): KeyStatus | undefined {
    return this.snapshot.info.get(kid)?.status;
  }

  /** Whether the ring has ever held this key from the options, alive or not. */
  wasGiven(fingerprint: string): boolean {
    return this.#replica.known.keys.some((key) => key.fingerprint === fingerprint);
  }

  signed(kid: string, until: number): void {
    this.#replica.signed(kid, until);
  }

  /** The key that signs now, for an app that signs by itself. */
  lend(): SigningKey {
    if (this.#remote) {
      throw new Error('With keyProvider, the private key never leaves the provider. Use sign().');
    }
    const { signer } = this;
    this.#replica.lent(signer.kid);
    return signer;
  }

  /** Throws if the store would refuse the ring's secrets. */
  checkProtection(): void {
    this.#storage.checkProtection();
  }

  /** Reads the ring and writes nothing. */
  async open(): Promise<void> {
    // A missing package must stop the start before anything is written.
    for (const alg of [
      this.#settings.policy.algorithm,
      ...this.#settings.given.map(({ material }) => material.alg),
    ]) {
      if (alg) await ALGORITHMS[alg].load?.();
    }
    if (this.#settings.provider) this.#remote ??= await this.#runnerFor(this.#settings.provider);
    this.#isNew = (await this.#replica.read()).version === undefined;
    this.#isOpen = true;
  }

  async #runnerFor(provider: KeyProvider): Promise<ProviderRunner> {
    const { ProviderRunner } = await import('./provider/provider-runner.js');
    const { reporter, masterKeys, follow, refreshInterval } = this.#context;
    return new ProviderRunner(provider, this.#replica, {
      name: this.name,
      policy: this.#settings.policy,
      isSealed: masterKeys.length > 0,
      follows: follow,
      hasTimers: refreshInterval !== undefined,
      hookPause: limitsOf(this.#context.store).hookPause,
      log: reporter.log,
      failed: (error, attempt) => reporter.failed(this.name, error, attempt),
      plan: () => this.#scheduler.plan(),
      reload: this.reload,
    });
  }

  /** Puts this process's settings in force, does what is overdue, and starts the timer. */
  async start(): Promise<void> {
    if (!this.#context.follow) await this.#takeOver();
    this.#scheduler.start({ hooks: this.#hooks, remote: this.#remote });
  }

  /**
   * Starts a stored ring that is loaded on use. It verifies at once, and goes on if a write fails.
   * Resolves after the first attempt at what is due.
   */
  async wake(): Promise<void> {
    const due = isSameJson(this.known.policy, this.#storage.blank.policy) ? undefined : this.#adopt;
    this.#scheduler.start({ hooks: this.#hooks, remote: this.#remote, adopt: due });
    await this.#scheduler.working;
  }

  readonly #adopt: Change = (ring, now) =>
    addGiven(adopt(ring, this.#storage.blank.policy, now), this.#settings.given, now);

  async #takeOver(): Promise<void> {
    const { given } = this.#settings;
    const takeOver = (): Promise<void> =>
      this.#replica.update(this.#adopt, { reseal: true, reason: 'start' });
    await (this.#remote?.start(takeOver) ?? takeOver());
    for (const warning of given.flatMap(
      (entry) => whyIgnored(this.name, this.known, entry) ?? [],
    )) {
      this.#context.reporter.log.warn(warning);
    }
    // A secret with hooks has no first value until they have run, here or on another replica.
    await this.#hooks?.makeFirst();
  }

  async change(change: Change, reason: string, options?: WriteOptions): Promise<void> {
    if (this.#context.follow) {
      throw new Error(
        `Cannot change the ring "${this.name}": this process has role: 'follow'. ` +
          "Do it from one with role: 'rotate'.",
      );
    }
    let isDone = true;
    try {
      if (this.#hooks) isDone = await this.#hooks.run(change, reason);
      else await this.#replica.update(change, { ...options, reason });
    } catch (error) {
      this.#context.reporter.failed(this.name, error);
      throw error;
    } finally {
      this.#scheduler.plan();
    }
    if (!isDone) {
      throw new Error(
        `Another replica is running the hooks of "${this.name}". The request is stored.`,
      );
    }
    // A rotation takes a new key. Nothing else waits for a provider.
    if (change === retireAll) await this.#remote?.awaitRotation();
  }

  /** Does what is due at the provider: makes keys, and destroys dead ones. Rejects if that fails. */
  async settle(): Promise<void> {
    if (!this.#context.follow) await this.#remote?.settle();
  }

  /** Adds to the ring's list of what the store holds. A follower cannot. */
  async list(contents: Partial<Contents>): Promise<void> {
    const { rings, state } = this.known;
    const isListed = isSameJson(joinContents(this.known, contents), { rings, state });
    if (isListed || !this.#scheduler.isRunning || this.#context.follow) return;
    await this.#replica.amend((ring) => ({ ...ring, ...joinContents(ring, contents) }));
  }

  /** Stops or resumes rotation by the schedule, in this process. */
  pause(paused: boolean): void {
    this.#replica.paused = paused;
    this.#scheduler.plan();
  }

  /** Reads the ring in the background. */
  poke(): void {
    this.#scheduler.poke();
  }

  async stop(): Promise<void> {
    const hasRun = this.#scheduler.isRunning && !this.#context.follow;
    this.#scheduler.stop();
    await this.#remote?.stop();
    await this.#scheduler.working;
    await this.#replica.idle();
    if (!hasRun) return;
    this.#lastSigner = this.snapshot.signer;
    await this.#replica.leave().catch(() => undefined);
  }

  /** Reads the ring now. What a token asks for goes through `reload`, which is paced. */
  refresh(): Promise<void> {
    return this.#scheduler.refresh();
  }
}
