// What revocations and live logins cost.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { JwksService } from 'nestjs-jwks-rotation';
import {
  RefreshModule,
  RefreshTokenService,
  RevocationService,
} from 'nestjs-jwks-rotation/refresh';
import { rates, start } from './calls.js';
import { compare, withServers } from './http.js';
import { Load } from './load.js';
import { against, atLeast, mapValues, type Part } from './report.js';

async function inFolder<T>(use: (folder: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'jwks-bench-'));
  return use(folder).finally(() => rmSync(folder, { recursive: true }));
}

/** Refreshes a second on the file store, with many live logins against few. */
function refreshCost(folder: string): Promise<number> {
  const refresherAmong = async (logins: number): Promise<() => unknown> => {
    const sessions = (
      await start({ store: `file:${folder}/${logins}` }, RefreshModule.forRoot())
    ).get(RefreshTokenService);
    for (let made = 0; made < logins; made += 50) {
      await Promise.all(Array.from({ length: 50 }, () => sessions.issue({})));
    }
    let pair = await sessions.issue({});
    return async () => (pair = await sessions.refresh(pair.refreshToken));
  };
  return Promise.all([refresherAmong(20_000), refresherAmong(100)]).then(async ([ours, few]) =>
    against(await rates({ ours, few }), ['few']),
  );
}

/** The slowest of 20 revocations to reach another app on the same folder. */
async function revocationLag(folder: string): Promise<number> {
  const open = (): ReturnType<typeof start> =>
    start({ store: `file:${folder}`, refreshInterval: '1h' }, RefreshModule.forRoot());
  const [here, there] = [await open(), (await open()).get(JwksService)];
  let slowest = 0;
  for (let count = 0; count < 20; count++) {
    const token = await here.get(JwksService).sign({});
    await there.verify(token);
    const begin = performance.now();
    await here.get(RevocationService).revokeToken(token);
    while (
      await there.verify(token).then(
        () => performance.now() - begin < 5000,
        () => false,
      )
    ) {
      await nextTurn();
    }
    slowest = Math.max(slowest, performance.now() - begin);
  }
  return slowest;
}

export async function sessions(): Promise<Part> {
  const guard = await withServers(async (start) => {
    const apps = {
      ours: await start('fastify', 'EdDSA', 'revoked'),
      none: await start('fastify', 'EdDSA', 'none revoked'),
    };
    const measure = async (pool?: number): Promise<number> =>
      against(
        await compare(
          mapValues(apps, ({ port, tokens }) => new Load(port, '/me', tokens.slice(0, pool))),
          101,
        ),
        ['none'],
      );
    return { returning: await measure(1000), 'first seen': await measure() };
  });
  const lag = await inFolder(revocationLag);
  return {
    targets: [
      atLeast('fastify, guard with 100,000 revoked tokens / with none', 0.95, guard),
      atLeast('Refresh on files with 20,000 live logins / with 100', 0.9, {
        '': await inFolder(refreshCost),
      }),
      {
        measure: 'A revoked token is refused by another app, on files',
        goal: '< 1 s',
        result: `${Math.ceil(lag)} ms`,
        holds: lag < 1000,
      },
    ],
  };
}
