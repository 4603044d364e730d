// Our guard against the others, in real apps.
import { inFolder } from './app.js';
import { chart } from './chart.js';
import { issue, RETURNING } from './issuer.js';
import { Load } from './load.js';
import { type BenchAlgorithm, peersFor } from './peers.js';
import { against, atLeast, mapValues, type Part, samplesTable, type Target } from './report.js';
import { type Case, compare, IS_PINNED, overStarts } from './servers.js';
import { median, ratio, type Samples } from './statistics.js';

const ROUNDS = 20;
const ALGORITHMS = (process.env.BENCH_ALGORITHMS ?? 'HS256,EdDSA,ES256,RS256').split(
  ',',
) as BenchAlgorithm[];

/** A second process with our guard. How far it is from the first is the noise of the run. */
const TWIN = 'ours again';

async function measureCase(folder: string, platform: string, alg: BenchAlgorithm): Promise<Case> {
  const { keys, tokens } = await issue(folder, alg);
  const returning = tokens.slice(0, RETURNING);
  const names = ['ours', TWIN, 'open', 'empty guard', ...peersFor(alg)];
  return overStarts(async (start) => {
    // The JWKS has a process too. A server with two turns a round would be warmer than the rest.
    const servers = await Promise.all(
      [...names, 'ours'].map((name) => start(platform, name === TWIN ? 'ours' : name, keys)),
    );
    const load = (index: number, path: string, pool: string[]): Load =>
      new Load(servers[index]?.port ?? 0, path, pool);
    const loads = (pool: string[]): Record<string, Load> =>
      Object.fromEntries(names.map((name, index) => [name, load(index, '/me', pool)]));
    const jwks = load(names.length, '/.well-known/jwks.json', returning);
    return {
      firstSeen: await compare(servers, loads(tokens), ROUNDS),
      returning: await compare(servers, { ...loads(returning), 'our JWKS': jwks }, ROUNDS),
    };
  });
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
  ].filter(({ result }) => result !== '');
}

function noiseOf(all: Samples[]): string {
  const ratios = all.map((samples) => against(samples, [TWIN]));
  const [least, most] = [Math.min(...ratios), Math.max(...ratios)].map((each) => each.toFixed(2));
  return `Noise: ours / ${TWIN} is ${least}× to ${most}× in the ${all.length} rows below. Main threads were ${IS_PINNED ? '' : 'not '}pinned.`;
}

const drawable = (samples: Samples): Samples =>
  Object.fromEntries(
    Object.entries(samples).filter(([name]) => ![TWIN, 'our JWKS'].includes(name)),
  );

export async function guards(): Promise<Part & { chart: string }> {
  const targets: Target[] = [];
  const returning: Record<string, Samples> = {};
  const firstSeen: Record<string, Samples> = {};
  const drawn: Record<string, Samples> = {};
  for (const platform of ['express', 'fastify']) {
    const cases: Record<string, Case> = {};
    for (const alg of ALGORITHMS) {
      console.error(`${platform} ${alg}`);
      const measured = (cases[alg] = await inFolder((folder) =>
        measureCase(folder, platform, alg),
      ));
      returning[`${platform} ${alg}`] = measured.returning;
      firstSeen[`${platform} ${alg}`] = measured.firstSeen;
      if (platform === 'express') continue;
      drawn[`Fastify ${alg}, returning`] = drawable(measured.returning);
      drawn[`Fastify ${alg}, first seen`] = drawable(measured.firstSeen);
    }
    targets.push(...targetsOf(platform, cases));
  }
  const details = [
    noiseOf([...Object.values(returning), ...Object.values(firstSeen)]),
    '### Returning tokens, requests/s',
    samplesTable(returning),
    '### First-seen tokens, requests/s',
    samplesTable(firstSeen),
  ].join('\n\n');
  return { targets, details, chart: chart(drawn) };
}
