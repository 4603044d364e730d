import type { StateStore } from '../../core/replica/state-store.js';
import { countdown, type Numbered, PAGE, readNumbered } from '../common/state.js';
import { keepSubscribed } from '../common/subscription.js';
import { type RedisConnection, script } from './connection.js';
import { Deadlines } from './deadline.js';
import { durabilityProblem } from './durability.js';

// No value is empty, so '' stands for a row that is absent, or a time that is never.
const SWAP = `
  if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
  if ARGV[2] == '' then redis.call('DEL', KEYS[1])
  elseif ARGV[3] == '' then redis.call('SET', KEYS[1], ARGV[2])
  else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
  return 1`;

// KEYS[1] is the start of the rows' keys, with any prefix that the client adds.
const LIST = `
  local pattern = KEYS[1]:gsub('%p', '\\\\%0') .. '*'
  local cursor, keys = unpack(redis.call('SCAN', ARGV[1], 'MATCH', pattern, 'COUNT', ${PAGE}))
  local rows = {}
  for _, key in ipairs(keys) do
    local value = redis.call('GET', key)
    if value then rows[#rows + 1] = {key:sub(#KEYS[1] + 1), value, redis.call('PTTL', key)} end
  end
  return {cursor, rows}`;

// The log is two sorted sets of the same entries, by position and by expiry, and a counter. If the
// counter was lost, `mend` sets it again, and moves up what an earlier release has added since.
const LOG = `
  local function newest() return redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES') end
  local function mend()
    local top, count = tonumber(newest()[2] or 0), tonumber(redis.call('GET', KEYS[3]) or 0)
    if count >= top then return end
    for _, entry in ipairs(redis.call('ZRANGEBYSCORE', KEYS[1], 1, count)) do
      top = top + 1
      redis.call('ZADD', KEYS[1], top, entry)
    end
    redis.call('SET', KEYS[3], top)
  end`;

const APPEND = `${LOG}
  mend()
  redis.call('ZADD', KEYS[1], 'NX', redis.call('INCR', KEYS[3]), ARGV[1])
  redis.call('ZADD', KEYS[2], ARGV[2], ARGV[1])
  redis.pcall('PUBLISH', ARGV[3], '')`;

// pcall: a user who may only read can still read.
const READ = `${LOG}
  pcall(mend)
  return redis.call('ZRANGEBYSCORE', KEYS[1], ARGV[1], '+inf', 'WITHSCORES', 'LIMIT', 0, ${PAGE})`;

// Where the user may read the server's clock, both must agree, so that one wrong clock erases nothing.
const SWEEP = `${LOG}
  local seconds, kept = redis.pcall('TIME')[1], newest()[1]
  local now = math.min(tonumber(ARGV[1]), seconds and 1000 * seconds or math.huge)
  for _, entry in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], '-inf', now, 'LIMIT', 0, 10000)) do
    if entry ~= kept then
      redis.call('ZREM', KEYS[1], entry)
      redis.call('ZREM', KEYS[2], entry)
    end
  end`;

type Listed = [cursor: string, rows: [key: string, value: string, life: number | string][]];

export function redisState(connection: RedisConnection, prefix: string, push: boolean): StateStore {
  const [channel, row] = [`${prefix}log`, `${prefix}row:`];
  const logKeys = ['positions', 'expiries', 'count'].map((name) => `${prefix}log:${name}`);
  const deadlines = new Deadlines(connection, prefix);

  const readFrom = async (from: number): Promise<Numbered[]> => {
    const flat = (await connection.read(script(READ, logKeys, from))) as string[];
    return flat.flatMap((entry, index) =>
      index % 2 ? [] : { entry, position: Number(flat[index + 1]) },
    );
  };

  return {
    get: async (key) => (await connection.read((client) => client.get(row + key))) ?? undefined,
    async swap(key, expected = '', next, timeLimit) {
      const life = next?.expiresAt ? Math.max(1, next.expiresAt - Date.now()) : '';
      const values = [expected, next?.value ?? '', life];
      return Number(await deadlines.run(countdown(timeLimit), SWAP, [row + key], ...values)) === 1;
    },
    async append(entry, expiresAt, timeLimit) {
      await deadlines.run(countdown(timeLimit), APPEND, logKeys, entry, expiresAt, channel);
    },
    readLog: (cursor) => readNumbered(cursor, readFrom),
    watch: push
      ? (onChange) => keepSubscribed(connection.subscribe(channel, onChange), onChange)
      : undefined,
    async sweep(now) {
      await connection.send(script(SWEEP, logKeys, now));
    },
    async listRows(from = '0') {
      const [cursor, rows] = (await connection.read(script(LIST, [row], from as string))) as Listed;
      return {
        rows: rows.map(([key, value, life]) => {
          return { key, value, expiresAt: Number(life) < 0 ? null : Date.now() + Number(life) };
        }),
        cursor: cursor === '0' ? undefined : cursor,
      };
    },
    check: async () => ({ mayLoseData: await durabilityProblem(connection) }),
  };
}
