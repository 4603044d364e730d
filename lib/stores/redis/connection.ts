import type { Redis } from 'ioredis';
import { messageOf } from '../../core/common/log.js';
import { lazily, peerError } from '../../core/common/peer.js';
import { STORE_TIME_LIMIT } from '../../core/replica/key-store.js';
import type { Subscribe } from '../common/subscription.js';

/** A `Redis` client of the `ioredis` package. */
export interface RedisClient {
  readonly status: string;
  duplicate(): unknown;
}

type Command<T> = (client: Redis) => Promise<T>;

export function script(
  lua: string,
  keys: string[],
  ...values: (string | number)[]
): Command<unknown> {
  return (client) => client.eval(lua, keys.length, ...keys, ...values);
}

const loadIoredis = lazily(async () => {
  try {
    return await import('ioredis');
  } catch (error) {
    throw peerError('ioredis', error);
  }
});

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

/** No answer came, or the server is now a replica and the address may lead to the new primary. */
function spoilsConnection(error: unknown): boolean {
  return (error as Error).name !== 'ReplyError' || messageOf(error).includes('READONLY');
}

/** The app's own client, or one that is opened when needed and never holds the process. */
export class RedisConnection {
  readonly #source: string | Redis;
  #own: Promise<Redis> | undefined;
  #isClosed = false;

  constructor(source: string | RedisClient) {
    if (
      typeof source !== 'string' &&
      typeof (source as Partial<Redis> | null)?.status !== 'string'
    ) {
      throw new TypeError('redisStore needs a redis:// URL, or a client from ioredis.');
    }
    this.#source = source as string | Redis;
  }

  async send<T>(command: Command<T>): Promise<T> {
    if (typeof this.#source !== 'string') return command(this.#source);
    const own = (this.#own ??= this.#open());
    try {
      return await command(await own);
    } catch (error) {
      if (spoilsConnection(error)) await this.#drop(own);
      throw error;
    }
  }

  /** For a command that changes nothing. If an older connection has died, it is sent on a new one. */
  async read<T>(command: Command<T>): Promise<T> {
    const wasOpen = this.#own !== undefined;
    try {
      return await this.send(command);
    } catch (error) {
      if (!wasOpen || this.#isClosed || !spoilsConnection(error)) throw error;
      return this.send(command);
    }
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
    this.#isClosed = true;
    if (this.#own) await this.#drop(this.#own);
  }

  #open(): Promise<Redis> {
    this.#isClosed = false;
    const own = this.#create().then((client) => connect(client, () => this.#forget(own)));
    own.catch(() => this.#forget(own));
    return own;
  }

  #forget(own: Promise<Redis>): void {
    if (this.#own === own) this.#own = undefined;
  }

  async #drop(own: Promise<Redis>): Promise<void> {
    this.#forget(own);
    (await own.catch(() => undefined))?.disconnect();
  }

  async #create(): Promise<Redis> {
    if (typeof this.#source !== 'string') return this.#source.duplicate(OWN_CONNECTION);
    const ioredis = await loadIoredis();
    return new ioredis.Redis(this.#source, OWN_CONNECTION);
  }
}
