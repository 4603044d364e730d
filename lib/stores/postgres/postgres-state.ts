import { readNumbered, type StateStore } from '../../core/replica/state-store.js';
import { keepSubscribed } from '../common/subscription.js';
import { identifier, type PostgresConnection } from './connection.js';

const CHANNEL = 'jwks_log';
/** An advisory lock: "jwkl" in ASCII. */
const LOG_LOCK = 0x6a776b6c;

/** State in two tables, named after the table of the rings. */
export function postgresState(
  connection: PostgresConnection,
  ringTable: string,
  push: boolean,
): StateStore {
  const [rows, log] = [identifier(`${ringTable}_rows`), identifier(`${ringTable}_log`)];
  const index = identifier(`${ringTable.split('.').at(-1) ?? ''}_rows_expiry`);
  const createTables = `
    CREATE TABLE IF NOT EXISTS ${rows} (key text PRIMARY KEY, value text NOT NULL, expires_at bigint);
    CREATE INDEX IF NOT EXISTS ${index} ON ${rows} (expires_at);
    CREATE TABLE IF NOT EXISTS ${log} (position bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, entry text NOT NULL, expires_at bigint NOT NULL)`;
  const changes = async (sql: string, ...values: unknown[]): Promise<boolean> =>
    (await connection.change(sql, values, createTables)).length > 0;

  return {
    get: async (key) =>
      (
        await connection.select<{ value: string }>(`SELECT value FROM ${rows} WHERE key = $1`, [
          key,
        ])
      )[0]?.value,
    swap(key, expected, next) {
      if (!next) {
        return changes(
          `DELETE FROM ${rows} WHERE key = $1 AND value = $2 RETURNING 1`,
          key,
          expected,
        );
      }
      const row = [key, next.value, next.expiresAt];
      return expected === undefined
        ? changes(
            `INSERT INTO ${rows} VALUES ($1, $2, $3) ON CONFLICT DO NOTHING RETURNING 1`,
            ...row,
          )
        : changes(
            `UPDATE ${rows} SET value = $2, expires_at = $3 WHERE key = $1 AND value = $4 RETURNING 1`,
            ...row,
            expected,
          );
    },
    async append(entry, expiresAt) {
      // The lock makes entries commit in the order of their positions, so that no reader skips one.
      const sql = `WITH added AS (INSERT INTO ${log} (entry, expires_at) SELECT $1, $2 FROM pg_advisory_xact_lock(${LOG_LOCK}) RETURNING 1)
        SELECT pg_notify('${CHANNEL}', '') FROM added`;
      await changes(sql, entry, expiresAt);
    },
    readLog: (cursor) =>
      readNumbered(cursor, (from) =>
        connection.select(
          `SELECT position::float8, entry FROM ${log} AS log WHERE log.position >= $1 ORDER BY log.position`,
          [from],
        ),
      ),
    watch: push
      ? (onChange) => keepSubscribed(connection.subscribe(CHANNEL, onChange), onChange)
      : undefined,
    async sweep(now) {
      const expired = `SELECT key FROM ${rows} WHERE expires_at <= $1 LIMIT 10000 FOR UPDATE SKIP LOCKED`;
      await connection.select(`DELETE FROM ${rows} WHERE key IN (${expired})`, [now]);
      await connection.select(`DELETE FROM ${log} WHERE expires_at <= $1`, [now]);
    },
  };
}
