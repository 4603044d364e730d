import type { Redis } from 'ioredis';
import { STORE_TIME_LIMIT } from '../ring/key-store.js';
import { loadPeer } from '../keys/peer.js';
import type { Subscribe } from '../stores/subscription.js';

/** A `Redis` client of the `ioredis` package. */
export interface RedisClient {
  readonly status: string;
  duplicate(): unknown;
}

// We reconnect by ourselves, because the timer that ioredis would use keeps a process from ending.
const OWN_CONNECTION = {
  lazyConnect: true,
  disconnectTimeout: 0,
  retryStrategy: (): null => null,
  connectTimeout: STORE_TIME_LIMIT,
  commandTimeout: STORE_TIME_LIMIT,
  socketTimeout: STORE_TIME_LIMIT,
};

async function connect(client: Redis, onLost: () => void): Promise<Redis> {
  // A failed connect() says only "Connection is closed". The cause comes as an event.
  let cause: Error | undefined;
  client.on('error', (error: Error) => (cause ??= error)).on('end', onLost);
  try {
    await client.connect();
    if (cause) throw cause;
  } catch (error) {
    client.disconnect();
    throw cause ?? error;
  }
  client.stream.unref();
  return client;
}

/** The app's own client, or one that is opened when needed and never holds the process. */
export class RedisConnection {
  readonly #source: string | Redis;
  #own: Promise<Redis> | undefined;

  constructor(source: string | RedisClient) {
    if (
      typeof source !== 'string' &&
      typeof (source as Partial<Redis> | null)?.status !== 'string'
    ) {
      throw new TypeError('redisStore needs a redis:// URL, or a client from ioredis.');
    }
    this.#source = source as string | Redis;
  }

  async client(): Promise<Redis> {
    if (typeof this.#source !== 'string') return this.#source;
    if (this.#own) return this.#own;
    const forget = (): void => {
      if (this.#own === own) this.#own = undefined;
    };
    const own = this.#create().then((client) => connect(client, forget));
    own.catch(forget);
    return (this.#own = own);
  }

  subscribe(channel: string, onMessage: (payload: string) => void): Subscribe {
    return async (onLost) => {
      const client = await connect(await this.#create(), onLost);
      client.on('message', (_channel: string, payload: string) => onMessage(payload));
      await client.subscribe(channel).catch((error: unknown) => {
        client.disconnect();
        throw error;
      });
      return () => client.disconnect();
    };
  }

  /** The app's own client is the app's to close. */
  async close(): Promise<void> {
    const own = this.#own;
    this.#own = undefined;
    (await own?.catch(() => undefined))?.disconnect();
  }

  async #create(): Promise<Redis> {
    if (typeof this.#source !== 'string') return this.#source.duplicate(OWN_CONNECTION);
    const ioredis = await loadPeer('ioredis', () => import('ioredis'));
    return new ioredis.Redis(this.#source, OWN_CONNECTION);
  }
}
