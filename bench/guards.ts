// Our guard against the others, in real apps.
import { inFolder } from './app.js';
import { issue, type Issued, RETURNING } from './issuer.js';
import { Load } from './load.js';
import type { BenchAlgorithm } from './peers.js';
import {
  against,
  type Figure,
  mapValues,
  type Part,
  type Rates,
  ratesOf,
  ratios,
} from './report.js';
import { type Case, compare, overStarts, warmUp } from './servers.js';
import { ratio } from './statistics.js';

const ROUNDS = 35;

/** A second process with our guard. How far it is from the first is the noise of the run. */
const TWIN = 'ours again';
/** It has a process too. A server with two turns a round would be warmer than the rest. */
const JWKS = 'our JWKS';

const TITLES = {
  returning: 'Returning tokens, requests/s',
  firstSeen: 'First-seen tokens, requests/s',
};

/** Only those that decide a ratio: the fastest peers, and what most apps have today. */
function peersFor(alg: BenchAlgorithm): Record<keyof Case, string[]> {
  return alg === 'HS256'
    ? { returning: ['fast-jwt cached', '@nestjs/jwt'], firstSeen: ['fast-jwt', '@nestjs/jwt'] }
    : { returning: ['fast-jwt cached'], firstSeen: ['fast-jwt', 'jose'] };
}

function loadFor(name: string | undefined, port: number, tokens: string[]): Load {
  if (name === JWKS) return new Load(port, '/.well-known/jwks.json', tokens);
  // It has no cache to fill, and would take longer to warm up on every token than all the rest.
  return new Load(port, '/me', name === '@nestjs/jwt' ? tokens.slice(0, 3000) : tokens);
}

function measureCase(platform: string, { keys, tokens }: Issued): Promise<Case> {
  const peers = peersFor(keys.alg);
  const firstSeen = ['ours', TWIN, ...peers.firstSeen];
  const returning = [
    'ours',
    TWIN,
    'open',
    'empty guard',
    ...peers.returning,
    ...(keys.alg === 'EdDSA' ? [JWKS] : []),
  ];
  const names = [...new Set([...firstSeen, ...returning])];
  return overStarts(async (start) => {
    const servers = await Promise.all(
      names.map((name) => start(platform, [TWIN, JWKS].includes(name) ? 'ours' : name, keys)),
    );
    const loadsOf = (pool: string[]): Load[] =>
      servers.map(({ port }, index) => loadFor(names[index], port, pool));
    const only = (chosen: string[], loads: Load[]): Record<string, Load> =>
      Object.fromEntries(chosen.map((name) => [name, loads[names.indexOf(name)] as Load]));

    const all = loadsOf(tokens);
    await warmUp(all);
    const firstSeenRates = await compare(servers, only(firstSeen, all), ROUNDS);
    const few = only(returning, loadsOf(tokens.slice(0, RETURNING)));
    await warmUp(Object.values(few));
    return { firstSeen: firstSeenRates, returning: await compare(servers, few, ROUNDS) };
  });
}

function figuresOf(
  platform: string,
  alg: BenchAlgorithm,
  { returning, firstSeen }: Case,
): Figure[] {
  const peers = peersFor(alg);
  const figure = (measure: string, value: number, least?: number): Figure =>
    ratios(`${platform}, ${measure}`, { [alg]: value }, least);
  const figures = [
    figure(
      'returning token / open route',
      against(returning, ['open']),
      platform === 'Express' ? 0.9 : 0.85,
    ),
    figure('returning token / empty guard', against(returning, ['empty guard']), 0.95),
    figure('returning token / fastest peer', against(returning, peers.returning), 1),
    figure('first-seen token / fastest peer', against(firstSeen, peers.firstSeen), 1.05),
  ];
  if (alg === 'HS256') {
    const values = mapValues({ returning, 'first seen': firstSeen }, (samples) =>
      against(samples, ['@nestjs/jwt']),
    );
    figures.push(ratios(`${platform}, HS256 / @nestjs/jwt as documented`, values, 3));
  }
  if (returning[JWKS]) {
    const value = ratio(returning[JWKS], returning.open ?? []);
    figures.push(ratios(`${platform}, JWKS route / open route`, { '': value }, 0.9));
  }
  return figures;
}

export function guards(alg: BenchAlgorithm): Promise<Part> {
  return inFolder(async (folder) => {
    const issued = await issue(folder, alg);
    const express = await measureCase('express', issued);
    const fastify = await measureCase('fastify', issued);
    const rows = { [`Express ${alg}`]: express, [`Fastify ${alg}`]: fastify };
    return {
      figures: [...figuresOf('Express', alg, express), ...figuresOf('Fastify', alg, fastify)],
      tables: {
        [TITLES.returning]: ratesOf(mapValues(rows, ({ returning }) => returning)),
        [TITLES.firstSeen]: ratesOf(mapValues(rows, ({ firstSeen }) => firstSeen)),
      },
      noise: [express, fastify].flatMap(({ returning, firstSeen }) => [
        against(returning, [TWIN]),
        against(firstSeen, [TWIN]),
      ]),
    };
  });
}

/** What the chart shows: Fastify, where a guard's share of a request is largest. */
export function drawnIn(tables: ReadonlyMap<string, Rates>): Rates {
  const drawn: Rates = {};
  const rows = Object.keys(tables.get(TITLES.returning) ?? {});
  for (const row of rows.filter((name) => name.startsWith('Fastify'))) {
    for (const [kind, title] of [
      ['returning', TITLES.returning],
      ['first seen', TITLES.firstSeen],
    ] as const) {
      const { [TWIN]: twin, [JWKS]: jwks, ...bars } = tables.get(title)?.[row] ?? {};
      drawn[`${row}, ${kind}`] = bars;
    }
  }
  return drawn;
}
