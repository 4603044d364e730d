// The ESM build, which is all that most tests need. It checks no types, and so takes seconds.
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { build } from 'esbuild';
import ts from 'typescript';
import { ENTRIES } from './entries.js';

const compilerOptions = {
  ...ts.readConfigFile('tsconfig.json', ts.sys.readFile).config.compilerOptions,
  module: 'ESNext',
};

rmSync('dist', { recursive: true, force: true });
// esbuild does not emit the decorator metadata that Nest injects by, so TypeScript goes first.
for (const file of readdirSync('lib', { recursive: true }).filter((name) => name.endsWith('.ts'))) {
  const { outputText } = ts.transpileModule(readFileSync(`lib/${file}`, 'utf8'), {
    compilerOptions,
  });
  const path = `dist/modules/${file.replace(/ts$/, 'js')}`;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, outputText);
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
