import { coalesce, pollDelay, withTimeLimit } from '../../core/common/timing.js';
import { LiveRing, type RingContext, type RingSettings } from '../../core/replica/live-ring.js';
import { TokenError } from '../../core/tokens/token-error.js';

/** How long a request waits for a store that may be down, and the pause after a failed read. */
const PATIENCE = 1000;

export function unavailable(action: 'read' | 'changed' = 'read'): TokenError {
  return new TokenError(
    'SECRET_FETCH_FAILURE',
    `The tenant's keys cannot be ${action} now. Try again.`,
  );
}

/** How the app polls its own rings, and how that goes. */
export interface Pace {
  readonly refreshInterval: number;
  readonly timeLimit: number;
  readonly hasTimers: boolean;
  readonly isStoreLost: boolean;
}

/**
 * A ring that is polled only while it is in use, and makes no first key unless it is told to. Only
 * a polled ring outlasts an outage: an idle one may have missed a revocation before that began.
 */
export class OnUseRing {
  readonly live: LiveRing;
  readonly #pace: Pace;
  readonly #mend: () => Promise<void>;
  #wasLost = false;
  #woken: Promise<void> | undefined;
  #isUnlisted = false;
  #reading: Promise<void> | undefined;
  #failedAt: number | undefined;
  #usedAt = Date.now();
  /** When a read last began or ended. */
  #triedAt = Date.now();
  #isPolled = false;
  #isStopped = false;
  #timer: NodeJS.Timeout | undefined;

  /** `afterLoss` gives the store what it has lost along with the ring. It is tried until it works. */
  constructor(
    settings: RingSettings,
    context: Omit<RingContext, 'changed'>,
    pace: Pace,
    afterLoss?: () => Promise<void>,
  ) {
    this.live = new LiveRing(settings, {
      ...context,
      changed: () => this.#wake(),
      wentBack: () => {
        // One that this process made and could not list is not written back.
        this.#wasLost = !context.follow && (!this.#isUnlisted || this.isClosed);
        void this.#mend();
      },
    });
    this.#pace = pace;
    this.#mend = coalesce(async () => {
      if (!this.#wasLost) return;
      this.#wasLost = false;
      await afterLoss?.().catch((error: unknown) => {
        this.#wasLost = true;
        context.reporter.failed(settings.name, error);
      });
    });
  }

  get isStored(): boolean {
    return this.live.known.revision > 0;
  }

  get isClosed(): boolean {
    return this.live.known.closed === true;
  }

  get isLive(): boolean {
    return this.isStored && !this.isClosed;
  }

  get isPolled(): boolean {
    return this.#isPolled;
  }

  async open(): Promise<void> {
    await this.live.open();
    this.#triedAt = Date.now();
    this.#isPolled = true;
    this.#pollLater();
    this.#wake();
  }

  /** Writes it, and then runs `list`. A provider's keys are billed, so they come only after that. */
  async make(list: () => Promise<void>): Promise<void> {
    this.#isUnlisted = true;
    await this.live.change((ring) => ring, 'first use', { creates: true });
    await list();
    this.markListed();
  }

  markListed(): void {
    this.#isUnlisted = false;
    this.#wake();
  }

  /** Resolves when what was due at loading has been tried. */
  async settled(): Promise<void> {
    await this.#woken;
  }

  /** Notes a use, and says whether that can go ahead without a read. */
  use(): boolean {
    this.#usedAt = Date.now();
    const age = this.#usedAt - this.live.readAt;
    if (this.#isPolled && age >= 0 && age < this.#pace.refreshInterval) return true;
    this.#checkAwake();
    if (Math.abs(this.#usedAt - (this.#failedAt ?? -Infinity)) >= PATIENCE) this.#read();
    return this.#isPolled && (this.#pace.isStoreLost || this.#failedAt !== undefined);
  }

  /** Resolves when a use can go ahead, or rejects with a 503. */
  async whenFresh(): Promise<void> {
    if (this.use()) return;
    if (this.#isPolled && this.#reading) {
      await withTimeLimit(this.#reading, PATIENCE).catch(() => (this.#failedAt ??= Date.now()));
    }
    if (!this.#isPolled) await this.#reading;
    if (!this.#isPolled) throw unavailable();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    this.#woken ??= Promise.resolve();
    await this.live.stop();
    await this.#mend();
  }

  #wake(): void {
    if (this.isStored && !this.#isUnlisted) this.#woken ??= this.live.wake();
  }

  /** A process that was frozen, as a function between calls is, has not polled. */
  #checkAwake(): void {
    const { refreshInterval, timeLimit } = this.#pace;
    if (Date.now() - this.#triedAt > refreshInterval + timeLimit) this.#isPolled = false;
  }

  #noteTry(): void {
    this.#checkAwake();
    this.#triedAt = Date.now();
  }

  #read(): void {
    if (this.#reading) return;
    this.#noteTry();
    this.#reading = this.live
      .refresh()
      .then(
        () => {
          this.#failedAt = undefined;
          this.#triedAt = Date.now();
          // The clock may have stepped back.
          this.#usedAt = Math.min(this.#usedAt, Date.now());
          this.#isPolled = this.live.readAt - this.#usedAt < this.#pace.refreshInterval;
          void this.#mend();
        },
        () => {
          this.#noteTry();
          this.#failedAt = Date.now();
        },
      )
      .finally(() => {
        this.#reading = undefined;
        this.#pollLater();
      });
  }

  #pollLater(): void {
    clearTimeout(this.#timer);
    if (!this.#isPolled || this.#isStopped || !this.#pace.hasTimers) return;
    this.#timer = setTimeout(() => this.#read(), pollDelay(this.#pace.refreshInterval)).unref();
  }
}
