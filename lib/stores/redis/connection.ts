import type { Cluster, Redis } from 'ioredis';
import { LRUCache } from 'lru-cache';
import { messageOf } from '../../core/common/log.js';
import { jitter } from '../../core/common/timing.js';
import { MOST_RINGS } from '../common/ring-names.js';
import type { Subscribe } from '../common/subscription.js';
import {
  type Address,
  addressOf,
  connect,
  type Finder,
  OWN_CONNECTION,
  subscription,
  textOf,
} from './client.js';
import { explained, IS_MOVING, spoilsConnection } from './errors.js';
import { type Command, Link } from './link.js';
import { clusterFinder, urlFinder } from './nodes.js';
import { SentinelFinder } from './sentinel.js';
import { serversOf } from './url.js';

/** A `Redis` or `Cluster` client of the `ioredis` package. */
export interface RedisClient {
  readonly status: string;
  duplicate(): unknown;
}

/** The way to some keys that a cluster keeps on one node. */
export interface Route {
  /** For a command that changes nothing. If an older connection has died, it is sent on a new one. */
  read<T>(command: Command<T>): Promise<T>;
  /** Resolves once the replicas have it too. It may have been made although it failed. */
  write<T>(command: Command<T>): Promise<T>;
}

export function script(
  lua: string,
  keys: string[],
  ...values: (string | number)[]
): Command<unknown> {
  return (client) => client.eval(lua, keys.length, ...keys, ...values);
}

const MAX_REDIRECTS = 8;

const keyOf = (node: Address | undefined): string => (node ? textOf(node) : '');

function finderOf(source: string | Redis | Cluster): Finder {
  if (typeof source === 'string') {
    const { sentinel, hosts } = serversOf(source);
    return sentinel ? new SentinelFinder(source, sentinel, hosts) : urlFinder(source, hosts);
  }
  if (source.isCluster) return clusterFinder(source as Cluster);
  return { open: () => connect((source as Redis).duplicate(OWN_CONNECTION)) };
}

/** The app's own client, or connections that are opened when needed and never hold the process. */
export class RedisConnection {
  readonly #finder: Finder;
  readonly #minReplicas: number | undefined;
  readonly #appsLink: Link | undefined;
  /** By node, and under '' the one to begin with. Only a cluster has more. */
  readonly #links = new Map<string, Promise<Link>>();
  /** The node to which a cluster has sent each route. Each ring that is asked for is a route. */
  readonly #nodes = new LRUCache<string, Address>({ max: MOST_RINGS });
  #isClosed = false;

  constructor(given: string | RedisClient, minReplicas: number | undefined) {
    if (typeof given !== 'string' && typeof (given as Partial<Redis> | null)?.status !== 'string') {
      throw new TypeError('redisStore needs a redis:// URL, or a client from ioredis.');
    }
    const source = given as string | Redis | Cluster;
    this.#finder = finderOf(source);
    this.#minReplicas = minReplicas;
    const isShared = typeof source !== 'string' && !source.isCluster;
    this.#appsLink = isShared ? new Link(source as Redis, minReplicas) : undefined;
  }

  route(name: string): Route {
    const fail = (error: unknown): never => {
      throw explained(error);
    };
    return {
      read: (command) => this.#read(name, ({ client }) => command(client)).catch(fail),
      write: (command) => this.#send(name, (link) => link.confirmed(command)).catch(fail),
    };
  }

  /** A cluster passes each message to all of its nodes. */
  subscribe(channel: string, onMessage: (payload: string) => void): Subscribe {
    return subscription(() => this.#finder.open(), channel, onMessage);
  }

  /** The app's own client is the app's to close. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.#finder.close?.();
    await Promise.all([...this.#links].map(([key, link]) => this.#drop(key, link)));
  }

  async #read<T>(route: string, use: (link: Link) => Promise<T>): Promise<T> {
    const wasOpen = this.#links.has(keyOf(this.#nodes.get(route)));
    try {
      return await this.#send(route, use);
    } catch (error) {
      if (!wasOpen || this.#isClosed || !spoilsConnection(error)) throw error;
      return this.#send(route, use);
    }
  }

  /** A node that redirects a command has not run it, so even a write can be sent again. */
  async #send<T>(route: string, use: (link: Link) => Promise<T>): Promise<T> {
    if (this.#appsLink) return use(this.#appsLink);
    for (let redirects = 0; ; redirects++) {
      const node = this.#nodes.get(route);
      const link = this.#links.get(keyOf(node)) ?? this.#open(node);
      try {
        return await use(await link);
      } catch (error) {
        if (spoilsConnection(error)) await this.#drop(keyOf(node), link);
        if (redirects === MAX_REDIRECTS || this.#isClosed) throw error;
        const [, host, port] = /^MOVED \d+ (\S*):(\d+)$/.exec(messageOf(error)) ?? [];
        if (host !== undefined) {
          const asked = addressOf((await link).client.options);
          this.#nodes.set(route, { host: host || asked.host, port: Number(port) });
        } else if (!IS_MOVING.test(messageOf(error))) throw error;
        if (redirects > 0) await jitter(redirects);
      }
    }
  }

  #open(node: Address | undefined): Promise<Link> {
    this.#isClosed = false;
    const forget = (): void => this.#forget(keyOf(node), link);
    const link = this.#finder
      .open(node)
      .then((client) => new Link(client.on('end', forget), this.#minReplicas));
    link.catch(forget);
    this.#links.set(keyOf(node), link);
    return link;
  }

  #forget(key: string, link: Promise<Link>): void {
    if (this.#links.get(key) !== link) return;
    this.#links.delete(key);
    for (const [route, node] of [...this.#nodes]) {
      if (keyOf(node) === key) this.#nodes.delete(route);
    }
  }

  async #drop(key: string, link: Promise<Link>): Promise<void> {
    this.#forget(key, link);
    (await link.catch(() => undefined))?.client.disconnect();
  }
}
