// What revocations and live logins cost.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { JwksService } from 'nestjs-jwks-rotation';
import {
  RefreshModule,
  RefreshTokenService,
  RevocationService,
} from 'nestjs-jwks-rotation/refresh';
import { inFolder, start } from './app.js';
import { rates } from './calls.js';
import { issue, RETURNING } from './issuer.js';
import { Load } from './load.js';
import { against, type Part, ratios } from './report.js';
import { compare, overStarts, warmUp } from './servers.js';
import type { Samples } from './statistics.js';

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

/** Requests a second with 1,000,000 revocations, against none. */
async function guardCost(folder: string): Promise<Record<string, number>> {
  const many = await issue(`${folder}/many`, 'EdDSA', { revoked: 1_000_000 });
  const few = await issue(`${folder}/none`, 'EdDSA', { revoked: 0 });
  const { returning, firstSeen } = await overStarts(async (serve) => {
    const [ours, none] = await Promise.all([
      serve('fastify', 'ours', many.keys),
      serve('fastify', 'ours', few.keys),
    ]);
    const measure = async (count?: number): Promise<Samples> => {
      const loads = {
        ours: new Load(ours.port, '/me', many.tokens.slice(0, count)),
        none: new Load(none.port, '/me', few.tokens.slice(0, count)),
      };
      await warmUp(Object.values(loads));
      return compare([ours, none], loads, 60);
    };
    return { firstSeen: await measure(), returning: await measure(RETURNING) };
  });
  return { returning: against(returning, ['none']), 'first seen': against(firstSeen, ['none']) };
}

export async function revocations(): Promise<Part> {
  const guard = await inFolder(guardCost);
  const lag = await inFolder(revocationLag);
  return {
    figures: [
      ratios('Fastify, guard with 1,000,000 revocations / with none', guard, 0.95),
      {
        measure: 'A revoked token is refused by another app, on files',
        goal: '< 1 s',
        result: `${Math.ceil(lag)} ms`,
        holds: lag < 1000,
      },
    ],
  };
}

export async function logins(): Promise<Part> {
  const cost = { '': await inFolder(refreshCost) };
  return { figures: [ratios('Refresh on files with 20,000 live logins / with 100', cost, 0.9)] };
}
