// Compiles lib/ twice: Nest 12 is ESM only, and the Jest of a Nest 11 project loads CommonJS only.
import { execFile } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const compile = (project) => promisify(execFile)(process.execPath, [tsc, '-p', project]);

rmSync('dist', { recursive: true, force: true });
try {
  await Promise.all([compile('tsconfig.build.json'), compile('tsconfig.cjs.json')]);
} catch (error) {
  console.error(error.stdout || error.message);
  process.exit(1);
}
chmodSync('dist/esm/cli/main.js', 0o755);
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
