// Compiles lib/ twice: Nest 12 is ESM only, and the Jest of a Nest 11 project loads CommonJS only.
import { execFile } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { ENTRIES } from './entries.js';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const compile = (project) => promisify(execFile)(process.execPath, [tsc, '-p', project]);

rmSync('dist', { recursive: true, force: true });
try {
  await Promise.all([compile('tsconfig.build.json'), compile('tsconfig.cjs.json')]);
} catch (error) {
  console.error(error.stdout || error.message);
  process.exit(1);
}

// Node takes about a millisecond for each ES module, which would be half of what we add to a start.
// So our own files are joined into a few. Nothing is minified, and no dependency is included.
const entries = [...ENTRIES.map(({ file }) => file), 'cli/main', 'stores/open-store'];
await build({
  entryPoints: entries.map((name) => `dist/modules/${name}.js`),
  outdir: 'dist/esm',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  keepNames: true,
  format: 'esm',
  platform: 'node',
  packages: 'external',
});
rmSync('dist/modules', { recursive: true });

chmodSync('dist/esm/cli/main.js', 0o755);
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
