// Compiles lib/ twice: Nest 12 is ESM only, and the Jest of a Nest 11 project loads CommonJS only.
import { execFile } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const compile = (...flags) =>
  promisify(execFile)(process.execPath, [tsc, '-p', 'tsconfig.build.json', ...flags]);

rmSync('dist', { recursive: true, force: true });
try {
  await Promise.all([
    compile(),
    compile('--outDir', 'dist/cjs', '--module', 'commonjs', '--moduleResolution', 'bundler'),
  ]);
} catch (error) {
  console.error(error.stdout || error.message);
  process.exit(1);
}
chmodSync('dist/esm/cli/main.js', 0o755);
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
