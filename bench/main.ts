// npm run bench [-- <part>...] [-- --write]
// Prints Markdown. With --write, it puts that and the chart in docs/. Exits 1 if a target is missed.
import { execSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { heap, ringSize, signing, startUp } from './calls.js';
import { guards, keyGeneration } from './http.js';
import { type Part, table } from './report.js';

const PARTS: Record<string, () => Promise<Part & { chart?: string }>> = {
  guards,
  signing,
  ringSize,
  keyGeneration,
  heap,
  startUp,
};

const chosen = Object.entries(PARTS).filter(([name]) => process.argv.includes(name));
const writes = process.argv.includes('--write');
if (writes && chosen.length > 0) throw new Error('--write needs every part. Name none.');

const parts: Part[] = [];
for (const [name, measure] of chosen.length > 0 ? chosen : Object.entries(PARTS)) {
  console.error(name);
  const part = await measure();
  if (writes && part.chart) writeFileSync('docs/performance.svg', part.chart);
  parts.push(part);
}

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
  execSync(`npx prettier --write ${page}`);
}
process.exitCode = targets.every(({ holds }) => holds) ? 0 : 1;
