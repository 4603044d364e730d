import type { KeyStore } from '../../core/replica/key-store.js';
import { type Server, serverStore } from '../common/server-store.js';
import { withUrlOptions } from '../common/server-url.js';
import { identifier, type PostgresClient, PostgresConnection } from './connection.js';
import { postgresState } from './postgres-state.js';
import { POSTGRES } from './url.js';

export interface PostgresStoreOptions {
  /** Default: `'jwks_rings'`. It may have a schema before it. */
  table?: string;
  /** `false`: no LISTEN connection, only polling. Default: `true`. */
  push?: boolean;
}

const CHANNEL = 'jwks_rings';

/** A store in PostgreSQL, from a URL or the app's own `pg` pool or client. */
export function postgresStore(
  source: string | PostgresClient,
  options: PostgresStoreOptions = {},
): KeyStore {
  return withUrlOptions(POSTGRES, source, options, (all) =>
    storeOn(new PostgresConnection(source), all),
  );
}

function storeOn(
  connection: PostgresConnection,
  { table: name = 'jwks_rings', push = true }: PostgresStoreOptions,
): KeyStore {
  const table = identifier(name);
  const createTable = `CREATE TABLE IF NOT EXISTS ${table} (
    name text PRIMARY KEY, version text NOT NULL, document text NOT NULL)`;
  const insert = `INSERT INTO ${table} (name, document, version) VALUES ($1, $2, $3)
    ON CONFLICT DO NOTHING`;
  const update = `UPDATE ${table} SET document = $2, version = $3 WHERE name = $1 AND version = $4`;

  const server: Server = {
    async get(ring) {
      const sql = `SELECT document AS text, version FROM ${table} WHERE name = $1`;
      return (await connection.select<{ text: string; version: string }>(sql, [ring]))[0];
    },
    async swap(ring, text, version, expected) {
      const sql = `WITH written AS (${expected === undefined ? insert : update} RETURNING name)
        SELECT pg_notify('${CHANNEL}', name) FROM written`;
      const values = [ring, text, version, ...(expected === undefined ? [] : [expected])];
      return (await connection.change(sql, values, createTable)).length > 0;
    },
    subscribe: (onMessage) => connection.subscribe(CHANNEL, onMessage),
    close: () => connection.close(),
  };
  return {
    ...serverStore(server, push),
    state: () => Promise.resolve(postgresState(connection, name, push)),
  };
}
