// npm run bench [-- <part>...] [-- --write]
// Prints Markdown. With --write, it puts that and the chart in docs/. Exits 1 if a target is missed.
import { execSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { heap, ringSize, signing, startUp, verifying } from './calls.js';
import { chart } from './chart.js';
import { encryption } from './encryption.js';
import { drawnIn, guards } from './guards.js';
import { keyGeneration } from './key-generation.js';
import { manyLogins, manyRevocations } from './large-state.js';
import { markdown, tablesIn } from './markdown.js';
import { oidc } from './oidc.js';
import type { Part } from './report.js';
import { ringGrowth } from './ring-growth.js';
import { IS_PINNED } from './servers.js';
import { logins, revocations } from './sessions.js';
import { tenants } from './tenants.js';

const PARTS: Record<string, () => Promise<Part>> = {
  HS256: () => guards('HS256'),
  EdDSA: () => guards('EdDSA'),
  ES256: () => guards('ES256'),
  RS256: () => guards('RS256'),
  signing,
  verifying,
  ringSize,
  ringGrowth,
  keyGeneration,
  heap,
  startUp,
  revocations,
  manyRevocations,
  logins,
  manyLogins,
  encryption,
  tenants,
  oidc,
};

/** They run only when named, which keeps a whole run under a quarter of an hour. */
const EXTRA = ['tenants', 'oidc'];

const RESULTS = 'bench/results.json';
const PAGE = 'docs/performance.md';

const writes = process.argv.includes('--write');
const named = process.argv.slice(2).filter((word) => word !== '--write');
const unknown = named.find((name) => !Object.hasOwn(PARTS, name));
if (unknown !== undefined) {
  console.error(`There is no part named "${unknown}". Use: ${Object.keys(PARTS).join(', ')}.`);
  process.exit(2);
}

// The page keeps the latest results of the parts that are not run.
const keeps = writes && named.length > 0;
const results = (keeps ? JSON.parse(readFileSync(RESULTS, 'utf8')) : {}) as Record<string, Part>;
const measured: Part[] = [];
for (const [name, measure] of Object.entries(PARTS)) {
  if (named.length > 0 ? !named.includes(name) : EXTRA.includes(name)) continue;
  const start = performance.now();
  measured.push((results[name] = await measure()));
  console.error(`${name}: ${Math.round((performance.now() - start) / 1000)} s`);
}

const machine =
  `Measured on ${availableParallelism()} cores (${cpus()[0]?.model ?? 'unknown'}) ` +
  `with Node ${process.versions.node}. Main threads were ${IS_PINNED ? '' : 'not '}pinned.`;
console.log(`${machine}\n\n${markdown(measured, true)}`);

if (writes) {
  const parts = Object.values(results);
  const [before = ''] = readFileSync(PAGE, 'utf8').split('## Results\n');
  writeFileSync(PAGE, `${before}## Results\n\n${machine}\n\n${markdown(parts, false)}\n`);
  writeFileSync('docs/performance.svg', chart(drawnIn(tablesIn(parts))));
  writeFileSync(RESULTS, JSON.stringify(results));
  execSync(`npx prettier --write ${PAGE} ${RESULTS}`);
}
process.exitCode = measured.some(({ figures }) => figures.some(({ holds }) => holds === false))
  ? 1
  : 0;
