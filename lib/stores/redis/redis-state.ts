import { type Numbered, readNumbered, type StateStore } from '../../core/replica/state-store.js';
import { keepSubscribed } from '../common/subscription.js';
import { type RedisConnection, script } from './connection.js';

// No value is empty, so '' stands for a row that is absent, or a time that is never.
const SWAP = `
  if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
  if ARGV[2] == '' then redis.call('DEL', KEYS[1])
  elseif ARGV[3] == '' then redis.call('SET', KEYS[1], ARGV[2])
  else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
  return 1`;

// The log is two sorted sets of the same entries, by position and by expiry, and a counter.
const APPEND = `
  redis.call('ZADD', KEYS[1], 'NX', redis.call('INCR', KEYS[3]), ARGV[1])
  redis.call('ZADD', KEYS[2], ARGV[2], ARGV[1])
  redis.pcall('PUBLISH', ARGV[3], '')`;

const READ = `return redis.call('ZRANGEBYSCORE', KEYS[1], ARGV[1], '+inf', 'WITHSCORES')`;

const SWEEP = `
  for _, entry in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], '-inf', ARGV[1], 'LIMIT', 0, 10000)) do
    redis.call('ZREM', KEYS[1], entry)
    redis.call('ZREM', KEYS[2], entry)
  end`;

export function redisState(connection: RedisConnection, prefix: string, push: boolean): StateStore {
  const channel = `${prefix}log`;
  const logKeys = ['positions', 'expiries', 'count'].map((name) => `${prefix}log:${name}`);

  const readFrom = async (from: number): Promise<Numbered[]> => {
    const flat = (await connection.read(script(READ, logKeys, from))) as string[];
    return flat.flatMap((entry, index) =>
      index % 2 ? [] : { entry, position: Number(flat[index + 1]) },
    );
  };

  return {
    get: async (key) =>
      (await connection.read((client) => client.get(`${prefix}row:${key}`))) ?? undefined,
    async swap(key, expected = '', next) {
      const life = next?.expiresAt ? Math.max(1, next.expiresAt - Date.now()) : '';
      const swap = script(SWAP, [`${prefix}row:${key}`], expected, next?.value ?? '', life);
      return Number(await connection.send(swap)) === 1;
    },
    async append(entry, expiresAt) {
      await connection.send(script(APPEND, logKeys, entry, expiresAt, channel));
    },
    readLog: (cursor) => readNumbered(cursor, readFrom),
    watch: push
      ? (onChange) => keepSubscribed(connection.subscribe(channel, onChange), onChange)
      : undefined,
    async sweep(now) {
      await connection.send(script(SWEEP, logKeys, now));
    },
  };
}
