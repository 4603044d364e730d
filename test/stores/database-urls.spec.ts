import { MongoClient } from 'mongodb';
import { mongodbStore } from 'nestjs-jwks-rotation/mongodb';
import { mysqlStore } from 'nestjs-jwks-rotation/mysql';
import { openStore } from '../../lib/stores/open-store.js';
import { startApp } from '../support/app.js';

/** Opening connects to nothing. */
async function warningsOf(store) {
  const warnings = [];
  await openStore({ store } as any, { ...console, warn: (message) => warnings.push(message) });
  return warnings;
}

test.each([
  ['mysql://app:p%23ss@localhost:1/db?connection_limit=5&sslaccept=strict&table=prod', []],
  ['MariaDB://app@[::1]:1/db?charset=utf8mb4&socket=/tmp/none', []],
  ['mongodb://app:p%23ss@127.0.0.1:1,[::1]:2/db?replicaSet=a&collection=prod&push=false', []],
  ['mysql://127.0.0.1:1/db?tabel=prod', [/"tabel".*Did you mean "table"\?/]],
  ['mysql://127.0.0.1:1/db?push=true', [/"push" is ignored/]],
  ['postgres://127.0.0.1:1/db?sslaccept=strict', [/"sslaccept".*TLS.*sslmode=verify-full/]],
  ['postgres://127.0.0.1:1/db?sslaccept=strict&sslmode=require', []],
  ['mongodb://127.0.0.1:1/db?collection=', [/"collection" is empty/]],
])('%s warns of %p', async (store, warnings) => {
  expect(await warningsOf(store)).toEqual(warnings.map((each) => expect.stringMatching(each)));
});

test.each([
  ['mysql://app:hun#ter2@127.0.0.1:1/db', /percent-encode/i],
  ['mysql://app:hun%ter2@127.0.0.1:1/db', /percent-encode/i],
  ['mongodb://app:hun/ter2@127.0.0.1:1/db', /percent-encode/i],
  ['mongodb://app:hun%ter2@127.0.0.1:1/db', /percent-encode/i],
  ['mongodb://app:hun@ter2@127.0.0.1:1,127.0.0.1:2/db', /percent-encode/i],
  ['mysql://app:hunter2@127.0.0.1:1', /names no database/],
  ['mongodb://app:hunter2@127.0.0.1:1/?authSource=admin', /names no database/],
  ['mongodb://app:hunter2@127.0.0.1:1/db?colection=a', /refuses the URL.*only collection and push/],
  ['mysql://app:hunter2@127.0.0.1:1/db?useSSL=true', /"useSSL" is not understood/],
  ['mysql://app:hunter2@127.0.0.1:1/db?ssl-mode=PREFERRED', /"ssl-mode" is not understood/],
  ['mysql://127.0.0.1:1/db?ssl-mode=REQUIRED&ssl-ca=ca.pem', /"ssl-ca" is not understood/],
  [`mysql://127.0.0.1:1/db?table=db.${'a'.repeat(60)}`, /59 characters/],
  ['mysql://127.0.0.1:1/db?ssl-mode=VERIFY_IDENTITY', /IP address.*VERIFY_CA/],
  ['mysql://localhost:1/db?ssl-ca=/no/such.pem', /"ssl-ca" cannot be read/],
])('%s is refused with the fix, and without its password', async (store, problem) => {
  const { message } = await startApp({ store, secrets: false }).catch((error) => error);
  expect(message).toMatch(problem);
  expect(message).not.toMatch(/hun|ter2/);
});

test.each([undefined, null, {}, { query() {} }])('%p is not taken for a client', (client: any) => {
  expect(() => mysqlStore(client)).toThrow('createPool()');
  expect(() => mongodbStore(client)).toThrow('connection.db');
});

test.each(['', 'admin'])('a client on the database "%s" is refused, and a Db is taken', (name) => {
  const client = new MongoClient(`mongodb://127.0.0.1:1/${name}`);
  expect(() => mongodbStore(client)).toThrow('connection.db');
  expect(mongodbStore(client.db('test')).label).toBe('MongoDB');
});
