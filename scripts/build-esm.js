// The ESM build, which is all that most tests need. It checks no types, and so takes seconds.
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { build } from 'esbuild';
import ts from 'typescript';
import { keepClassNames } from './class-names.js';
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
  writeFileSync(path, keepClassNames(outputText));
}

// Node takes about a millisecond for each ES module, which would be half of what we add to a start.
// So our own files are joined into a few. Nothing is minified, and no dependency is included.
const entries = [...ENTRIES.map(({ file }) => file), 'cli/main', 'stores/open-store'];
const options = {
  entryPoints: entries.map((name) => `dist/modules/${name}.js`),
  outdir: 'dist/esm',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  packages: 'external',
};

// Files share a chunk only if the same entries need them. So every entry imports the part that all
// apps load and that needs no Nest, which then stays in one piece. A Lambda needs little of it.
const LAMBDA = 'dist/modules/integrations/lambda/aws/index.js';
const CORE = 'dist/modules/integrations/lambda/serverless/rotate-if-due.js';
const { inputs, outputs } = (await build({ ...options, write: false, metafile: true })).metafile;
const leftAlone = new Set([CORE, LAMBDA]);
for (const file of leftAlone) {
  for (const { path, kind, external } of inputs[file].imports) {
    if (kind === 'import-statement' && !external) leftAlone.add(path);
  }
}
for (const { entryPoint } of Object.values(outputs)) {
  if (!entryPoint || leftAlone.has(entryPoint)) continue;
  const line = `import './${relative(dirname(entryPoint), CORE).replaceAll('\\', '/')}';\n`;
  writeFileSync(entryPoint, readFileSync(entryPoint, 'utf8').replace(/^(#!.*\n)?/, `$&${line}`));
}
await build(options);
rmSync('dist/modules', { recursive: true });

chmodSync('dist/esm/cli/main.js', 0o755);
