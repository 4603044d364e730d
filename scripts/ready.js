// Installs and builds whatever is missing or stale, so that scripts work on a fresh clone.
// The declarations take most of a build's time, so they are made only with --types.
import { execSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const run = (command) => execSync(command, { stdio: 'inherit' });

if (!changedAt('node_modules/.package-lock.json')) run('npm ci --include=dev --ignore-scripts');

const builtAt = changedAt('dist/esm/cli/main.js');
const sources = ['', ...readdirSync('lib', { recursive: true })];
if (sources.some((file) => changedAt(`lib/${file}`) > builtAt)) run('node scripts/build-esm.js');

if (process.argv.includes('--types') && !changedAt('dist/cjs/package.json')) {
  run('node scripts/build-cjs.js');
}
