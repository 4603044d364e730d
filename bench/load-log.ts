// Starts an app on a store full of revocations, and prints what that took as JSON.
// Arguments: the store's URL and the master key.
import 'reflect-metadata';
import { randomBytes } from 'node:crypto';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import type { StateStore } from 'nestjs-jwks-rotation';
import { postgresStore } from 'nestjs-jwks-rotation/postgres';
import { redisStore } from 'nestjs-jwks-rotation/redis';
import { RefreshModule, RefreshTokenService } from 'nestjs-jwks-rotation/refresh';
import { start } from './app.js';
import { heapUsed } from './heap.js';

/** Times are in milliseconds, and sizes in megabytes. */
export interface Loaded {
  readonly time: number;
  readonly heap: number;
  /** What the revocations add to it. */
  readonly growth: number;
  readonly loadStall: number;
  readonly sweepStall: number;
}

async function longestStall(work: () => Promise<unknown>): Promise<number> {
  const delays = monitorEventLoopDelay({ resolution: 1 });
  delays.enable();
  await work();
  delays.disable();
  return delays.max / 1e6;
}

const [url = '', masterKey] = process.argv.slice(2);
const store = url.startsWith('redis') ? redisStore(url) : postgresStore(url);
const state = (await store.state?.()) as StateStore;
let losesPlace = false;
const readLog: StateStore['readLog'] = (cursor) => {
  const from = losesPlace ? undefined : cursor;
  losesPlace = false;
  return state.readLog(from);
};
// Loading Nest's code and the driver stalls any start, so both happen before the clock runs.
await (await start({ masterKey }, RefreshModule.forRoot())).close();
await state.get('any');

const [before, begin] = [heapUsed(), performance.now()];
const starting = start(
  { store: { ...store, state: () => Promise.resolve({ ...state, readLog }) }, masterKey },
  RefreshModule.forRoot(),
);
const loadStall = await longestStall(() => starting);
const time = performance.now() - begin;
const [app, heap] = [await starting, heapUsed()];

// The newest entry expires and is swept. Then the reader's own place is lost, as when the last
// release sweeps, so that it has to read the whole log again.
const sessions = app.get(RefreshTokenService);
const sweepStall = await longestStall(async () => {
  const past = Date.now() - 60_000;
  await state.append(`t:${randomBytes(32).toString('base64url')} 1 ${past};`, past);
  await sessions.list('ada');
  await state.sweep(Date.now());
  await sessions.list('ada');
  losesPlace = true;
  await sessions.list('ada');
});
const loaded: Loaded = {
  time,
  heap: heap / 1e6,
  growth: (heap - before) / 1e6,
  loadStall,
  sweepStall,
};
console.log(JSON.stringify(loaded));
await app.close();
