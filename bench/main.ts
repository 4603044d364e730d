// npm run bench [-- <part>...] [-- --write]
// Prints Markdown. With --write, it puts that and the chart in docs/. Exits 1 if a target is missed.
import { execSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { heap, ringSize, signing, startUp } from './calls.js';
import { encryption } from './encryption.js';
import { guards } from './guards.js';
import { keyGeneration } from './key-generation.js';
import { type Part, table } from './report.js';
import { sessions } from './sessions.js';

const PARTS: Record<string, () => Promise<Part & { chart?: string }>> = {
  guards,
  signing,
  ringSize,
  keyGeneration,
  heap,
  startUp,
  sessions,
  encryption,
};

const RESULTS = 'bench/results.json';

const chosen = Object.entries(PARTS).filter(([name]) => process.argv.includes(name));
const writes = process.argv.includes('--write');

// The page keeps the latest results of the parts that are not run.
const results = (writes ? JSON.parse(readFileSync(RESULTS, 'utf8')) : {}) as Record<string, Part>;
for (const [name, measure] of chosen.length > 0 ? chosen : Object.entries(PARTS)) {
  console.error(name);
  const { chart, ...part } = await measure();
  if (writes && chart) writeFileSync('docs/performance.svg', chart);
  results[name] = part;
}

const parts = Object.values(results);

const targets = parts.flatMap((part) => part.targets);
const report = [
  `Measured on ${availableParallelism()} cores (${cpus()[0]?.model ?? 'unknown'}) with Node ${process.versions.node}.`,
  table(
    ['Measure', 'Target', 'Result', 'Met'],
    targets.map(({ measure, goal, result, holds }) => [
      measure,
      goal,
      result,
      holds ? 'yes' : '**no**',
    ]),
  ),
  ...parts.flatMap((part) => part.details ?? []),
].join('\n\n');
console.log(report);

if (writes) {
  const page = 'docs/performance.md';
  const [before] = readFileSync(page, 'utf8').split('## Results\n');
  writeFileSync(page, `${before ?? ''}## Results\n\n${report}\n`);
  writeFileSync(RESULTS, JSON.stringify(results));
  execSync(`npx prettier --write ${page} ${RESULTS}`);
}
process.exitCode = targets.every(({ holds }) => holds) ? 0 : 1;
