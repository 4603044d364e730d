// What a million revocations or logins cost, on real servers.
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import {
  RefreshModule,
  RefreshTokenService,
  RevocationService,
} from 'nestjs-jwks-rotation/refresh';
import { start } from './app.js';
import { rates } from './calls.js';
import { type Database, DATABASES, digest, entryOf, inBatches, MASTER_KEY } from './databases.js';
import type { Loaded } from './load-log.js';
import { against, type Figure, type Part } from './report.js';

const [FEW, MANY] = [100_000, 1_000_000];
const UNTIL = Date.now() + 86_400_000;

const startOn = ({ url }: Database): ReturnType<typeof start> =>
  start({ store: url, masterKey: MASTER_KEY }, RefreshModule.forRoot());

async function load({ url }: Database): Promise<Loaded> {
  const script = fileURLToPath(new URL('load-log.js', import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, [
    '--expose-gc',
    script,
    url,
    MASTER_KEY,
  ]);
  return JSON.parse(stdout) as Loaded;
}

async function loadFigures(name: string, database: Database): Promise<Figure[]> {
  const app = await startOn(database);
  await app.get(RevocationService).revokeSubject('first');
  await app.close();
  const add = (numbers: number[]): Promise<unknown> =>
    database.addEntries(
      numbers.map((number) => entryOf(number, UNTIL)),
      UNTIL,
    );
  await inBatches(0, FEW, add);
  const few = await load(database);
  await inBatches(FEW, MANY, add);
  const many = await load(database);
  const both = (measure: keyof Loaded, scale = 1, digits = 0): string =>
    [few, many].map((each) => (each[measure] / scale).toFixed(digits)).join(' and ');
  const stalls = [many.loadStall, many.sweepStall];
  return [
    {
      measure: `${name}: start with 100,000 and 1,000,000 revocations, and the heap that they take`,
      result: `${both('time', 1000, 1)} s, ${both('growth')} MB, in an app of ${many.heap.toFixed(0)} MB`,
      goal: '≤ 12×, < 200 MB',
      holds: many.time <= 12 * few.time && many.growth <= 12 * few.growth && many.heap < 200,
    },
    {
      measure: `${name}: longest stall while loading 1,000,000, and after a sweep`,
      result: `${stalls.map((stall) => Math.ceil(stall)).join(' and ')} ms`,
      goal: '< 50 ms',
      holds: stalls.every((stall) => stall < 50),
    },
  ];
}

export async function manyRevocations(): Promise<Part> {
  const figures: Figure[] = [];
  for (const [name, on] of Object.entries(DATABASES)) {
    figures.push(...(await on((database) => loadFigures(name, database))));
  }
  return { figures };
}

/** The two rows of another user's login. */
function rowsOf(user: number): [string, string][] {
  const [sid, owner, now] = [randomUUID(), digest(`user ${user}`), Date.now()];
  const times = { accessUntil: now, refreshedAt: now, expiresAt: UNTIL };
  const family = { generation: 0, spentAt: [], ...times, listed: { owner, until: UNTIL } };
  return [
    [`family:${digest(sid)}`, JSON.stringify(family)],
    [`logins:${owner}`, JSON.stringify({ logins: [{ sid, stamp: now, after: 0, until: UNTIL }] })],
  ];
}

async function withLister<T>(
  database: Database,
  logins: number,
  use: (list: () => Promise<void>) => Promise<T>,
): Promise<T> {
  const app = await startOn(database);
  const sessions = app.get(RefreshTokenService);
  for (const label of ['phone', 'laptop', 'tablet']) {
    await sessions.issue({ sub: 'ada' }, { label });
  }
  await inBatches(3, logins, (users) => database.addRows(users.flatMap(rowsOf), UNTIL));
  const list = async (): Promise<void> => {
    if ((await sessions.list('ada')).length !== 3) throw new Error('The list is wrong.');
  };
  return use(list).finally(() => app.close());
}

export async function manyLogins(): Promise<Part> {
  const figures: Figure[] = [];
  for (const [name, on] of Object.entries(DATABASES)) {
    const among = <T>(logins: number, use: (list: () => Promise<void>) => Promise<T>): Promise<T> =>
      on((database) => withLister(database, logins, use));
    const samples = await among(MANY, (ours) => among(1000, (few) => rates({ ours, few })));
    const slowdown = 1 / against(samples, ['few']);
    figures.push({
      measure: `${name}: time of \`list\` among 1,000,000 logins / among 1,000`,
      result: `${(Math.ceil(100 * slowdown) / 100).toFixed(2)}×`,
      goal: '≤ 2×',
      holds: slowdown <= 2,
    });
  }
  return { figures };
}
