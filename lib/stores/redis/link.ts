// A primary answers a write before its replicas have it, so a failover can lose it. WAIT closes that gap.
import { performance } from 'node:perf_hooks';
import type { Redis } from 'ioredis';
import { messageOf } from '../../core/common/log.js';
import { coalesce } from '../../core/common/timing.js';
import { isRefusal, Unconfirmed } from './errors.js';

export type Command<T> = (client: Redis) => Promise<T>;

const PATIENCE = 1000;
/**
 * WAIT holds up the connection, which may be the app's, so writes share one. It must outlast the way
 * to a replica and back, since on a busy server each new WAIT is for later writes too.
 */
const ONE_WAIT = 500;

/** The user may not run the command, or a hosted service lacks it. */
const isUnavailable = (error: unknown): boolean =>
  isRefusal(error) && /NOPERM|unknown|unsupported|not (allowed|supported)/i.test(messageOf(error));

/** Whether a replica has answered in the last seconds. One that has stalled must not stop all writes. */
export const hasReplica = (info: string): boolean => /state=online.*lag=[0-2]\b/.test(info);

/** A connection to one server, on which a write can wait for the replicas. */
export class Link {
  /** Undefined: one, if the server has any and lets us ask. */
  readonly #minReplicas: number | undefined;
  readonly #wait = coalesce(() => this.client.wait(this.#minReplicas ?? 1, ONE_WAIT));
  #mayAsk = true;

  constructor(
    readonly client: Redis,
    minReplicas: number | undefined,
  ) {
    this.#minReplicas = minReplicas;
  }

  /** Resolves once the replicas have all that the server had when it ran the command. */
  async confirmed<T>(command: Command<T>): Promise<T> {
    const { client } = this;
    // The count is from before the write, so a replica that leaves without it is missed.
    const [wanted, [result, stream]] = await Promise.all([
      this.#wanted(),
      command(client).then((reply) => [reply, client.stream] as const),
    ]);
    // The app's client repeats a WAIT after it reconnects, maybe to another server.
    if (wanted > 0 && !((await this.#reaches(wanted)) && client.stream === stream)) {
      throw new Unconfirmed(
        `the write was not confirmed by ${wanted === 1 ? 'a replica' : `${wanted} replicas`} ` +
          `within ${PATIENCE / 1000} s, so a failover could lose it. Check the replicas.`,
      );
    }
    return result;
  }

  async #wanted(): Promise<number> {
    if (this.#minReplicas !== undefined || !this.#mayAsk) return this.#minReplicas ?? 0;
    try {
      return Number(hasReplica(await this.client.info('replication')));
    } catch (error) {
      this.#stopAsking(error);
      return 0;
    }
  }

  async #reaches(wanted: number): Promise<boolean> {
    const end = performance.now() + PATIENCE;
    try {
      do if ((await this.#wait()) >= wanted) return true;
      while (performance.now() < end);
      return false;
    } catch (error) {
      this.#stopAsking(error);
      return true;
    }
  }

  /** The first release asked for neither INFO nor WAIT. The state's check warns of the risk. */
  #stopAsking(error: unknown): void {
    if (this.#minReplicas !== undefined || !isUnavailable(error)) throw error;
    this.#mayAsk = false;
  }
}
