// Real servers, filled in bulk with what a busy app would have stored.
import { hash, randomBytes } from 'node:crypto';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Redis } from 'ioredis';
import pg from 'pg';

export const MASTER_KEY = randomBytes(32).toString('hex');

const BATCH = 10_000;

interface Server {
  readonly url: string;
  remove(): Promise<void>;
}

export interface Database {
  readonly url: string;
  /** The tables must exist. */
  addEntries(entries: string[], expiresAt: number): Promise<unknown>;
  addRows(rows: [key: string, value: string][], expiresAt: number): Promise<unknown>;
}

export const digest = (text: string): string => hash('sha256', text, 'base64url');

async function startServer(name: 'startPostgres' | 'startRedis'): Promise<Server> {
  const path = pathToFileURL(resolve('test/support/servers.js')).href;
  return ((await import(path)) as Record<typeof name, () => Promise<Server>>)[name]();
}

type Use<T> = (database: Database) => Promise<T>;

async function onPostgres<T>(use: Use<T>): Promise<T> {
  const server = await startServer('startPostgres');
  const client = new pg.Client(server.url);
  await client.connect();
  return use({
    url: server.url,
    addEntries: (entries, expiresAt) =>
      client.query('INSERT INTO jwks_rings_log (entry, expires_at) SELECT unnest($1::text[]), $2', [
        entries,
        expiresAt,
      ]),
    addRows: (rows, expiresAt) =>
      client.query(
        'INSERT INTO jwks_rings_rows SELECT unnest($1::text[]), unnest($2::text[]), $3',
        [rows.map(([key]) => key), rows.map(([, value]) => value), expiresAt],
      ),
  }).finally(() => client.end().then(() => server.remove()));
}

async function onRedis<T>(use: Use<T>): Promise<T> {
  const server = await startServer('startRedis');
  const client = new Redis(server.url);
  return use({
    url: server.url,
    async addEntries(entries, expiresAt) {
      const last = await client.incrby('jwks:log:count', entries.length);
      const positions = entries.flatMap((entry, index) => [
        last - entries.length + index + 1,
        entry,
      ]);
      await client.zadd('jwks:log:positions', ...positions);
      await client.zadd('jwks:log:expiries', ...entries.flatMap((entry) => [expiresAt, entry]));
    },
    addRows: (rows) => client.mset(rows.flatMap(([key, value]) => [`jwks:row:${key}`, value])),
  }).finally(() => {
    client.disconnect();
    return server.remove();
  });
}

export const DATABASES = { PostgreSQL: onPostgres, Redis: onRedis };

/** Calls `add` with the numbers from `from` up to `to`, a batch at a time. */
export async function inBatches(
  from: number,
  to: number,
  add: (numbers: number[]) => Promise<unknown>,
): Promise<void> {
  for (let start = from; start < to; start += BATCH) {
    await add(Array.from({ length: Math.min(BATCH, to - start) }, (_, index) => start + index));
  }
}

/** A revocation as the log holds it. Of ten, six are of logins, three of tokens and one of a user. */
export function entryOf(number: number, until: number): string {
  return `${'ffffffttts'.charAt(number % 10)}:${digest(`gone ${number}`)} ${Date.now()} ${until};`;
}
