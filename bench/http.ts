// The measures that put real apps under load. This process is the load, and its children are the servers.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { chart } from './chart.js';
import { Load } from './load.js';
import { peersFor } from './peers.js';
import { against, atLeast, mapValues, type Part, samplesTable, type Target } from './report.js';
import type { Served } from './server.js';
import { interleave, median, quantile, ratio, type Samples } from './statistics.js';

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 21);
const BURST = 100;
const ALGORITHMS = process.env.BENCH_ALGORITHMS?.split(',') ?? ['HS256', 'EdDSA', 'ES256', 'RS256'];

type StartServer = (...args: string[]) => Promise<Served & { child: ChildProcess }>;

/**
 * Each contender gets a process of its own, as in a real app. In one process they would share Nest's
 * call sites, which V8 then optimizes for none of them.
 */
export async function withServers<T>(use: (start: StartServer) => Promise<T>): Promise<T> {
  const children: ChildProcess[] = [];
  try {
    return await use(async (...args) => {
      const child = fork(new URL('server.js', import.meta.url), args);
      children.push(child);
      const [served] = (await once(child, 'message')) as [Served];
      return { ...served, child };
    });
  } finally {
    for (const child of children) child.kill();
  }
}

/** Requests a second for each load, after each has been warmed up. */
export async function compare(loads: Record<string, Load>, rounds = ROUNDS): Promise<Samples> {
  for (const load of Object.values(loads)) await load.run(800);
  return interleave(
    mapValues(loads, (load) => async () => (await load.run(BURST)).perSecond),
    rounds,
  );
}

interface Case {
  readonly returning: Samples;
  readonly firstSeen: Samples;
}

async function measureCase(start: StartServer, platform: string, alg: string): Promise<Case> {
  const { port: ours, tokens, key = '' } = await start(platform, alg, 'ours');
  const others = ['open', 'empty guard', ...peersFor(alg)].map(
    async (name) => [name, (await start(platform, alg, name, key)).port] as const,
  );
  const ports = { ours, ...Object.fromEntries(await Promise.all(others)) };
  const loads = (pool: string[]): Record<string, Load> =>
    mapValues(ports, (port) => new Load(port, '/me', pool));
  const returning = tokens.slice(0, 1000);
  const jwks = new Load(ours, '/.well-known/jwks.json', returning);
  return {
    returning: await compare({ ...loads(returning), 'our JWKS': jwks }),
    firstSeen: await compare(loads([...tokens.slice(1000), ...returning])),
  };
}

const peersIn = (samples: Samples): string[] =>
  Object.keys(samples).filter((name) => !/^(our|open|empty)/.test(name));

function targetsOf(platform: string, cases: Record<string, Case>): Target[] {
  const each = (measure: (one: Case) => number): Record<string, number> =>
    mapValues(cases, measure);
  const hs256 = Object.entries(cases.HS256 ?? {}) as [string, Samples][];
  const jwks = Object.values(
    each(({ returning }) => ratio(returning['our JWKS'] ?? [], returning.open ?? [])),
  );
  return [
    atLeast(
      `${platform}, returning token / open route`,
      platform === 'express' ? 0.9 : 0.85,
      each(({ returning }) => against(returning, ['open'])),
    ),
    atLeast(
      `${platform}, returning token / fastest peer`,
      1,
      each(({ returning }) => against(returning, peersIn(returning))),
    ),
    atLeast(
      `${platform}, first-seen token / fastest peer`,
      0.9,
      each(({ firstSeen }) => against(firstSeen, peersIn(firstSeen))),
    ),
    atLeast(
      `${platform}, HS256 / @nestjs/jwt as documented`,
      3,
      Object.fromEntries(
        hs256.map(([name, samples]) => [
          name === 'returning' ? name : 'first seen',
          against(samples, ['@nestjs/jwt']),
        ]),
      ),
    ),
    atLeast(`${platform}, JWKS route / open route`, 0.9, { '': median(jwks) }),
  ];
}

export async function guards(): Promise<Part & { chart: string }> {
  const targets: Target[] = [];
  const [returning, firstSeen, drawn]: [
    Record<string, Samples>,
    Record<string, Samples>,
    Record<string, Samples>,
  ] = [{}, {}, {}];
  for (const platform of ['express', 'fastify']) {
    const cases: Record<string, Case> = {};
    for (const alg of ALGORITHMS) {
      console.error(`${platform} ${alg}`);
      const measured = (cases[alg] = await withServers((start) =>
        measureCase(start, platform, alg),
      ));
      returning[`${platform} ${alg}`] = measured.returning;
      firstSeen[`${platform} ${alg}`] = measured.firstSeen;
      const { 'our JWKS': jwks, ...guarded } = measured.returning;
      if (platform === 'express') continue;
      drawn[`Fastify ${alg}, returning`] = guarded;
      drawn[`Fastify ${alg}, first seen`] = measured.firstSeen;
    }
    targets.push(...targetsOf(platform, cases));
  }
  const details = `### Returning tokens, requests/s\n\n${samplesTable(returning)}\n\n### First-seen tokens, requests/s\n\n${samplesTable(firstSeen)}`;
  return { targets, details, chart: chart(drawn) };
}

export function keyGeneration(): Promise<Part> {
  return withServers(async (start) => {
    const { port, tokens, child } = await start('express', 'RS256', 'rotating');
    const load = new Load(port, '/me', tokens);
    const rotating = async (isOn: boolean): Promise<void> => {
      child.send(isOn);
      await once(child, 'message');
    };
    const p99 = async (isRotating: boolean): Promise<number> => {
      await rotating(isRotating);
      const { latencies } = await load.run(2000);
      await rotating(false);
      return quantile(latencies, 0.99);
    };
    const { steady = [], busy = [] } = await interleave(
      { steady: () => p99(false), busy: () => p99(true) },
      5,
    );
    const times = ratio(busy, steady);
    const result = `${times.toFixed(2)}× (${median(busy).toFixed(1)} ms against ${median(steady).toFixed(1)} ms)`;
    return {
      targets: [
        {
          measure: 'p99 while RSA-4096 keys are made / steady',
          goal: '≤ 2×',
          result,
          holds: times <= 2,
        },
      ],
    };
  });
}
