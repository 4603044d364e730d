// Checks the types, and adds the declarations and the CommonJS build to the ESM one.
// Nest 12 is ESM only, and the Jest of a Nest 11 project loads CommonJS only.
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { transformSync } from 'esbuild';
import { keepClassNames } from './class-names.js';
import { ENTRIES } from './entries.js';

// For `await import()`, TypeScript puts a `require` inside a callback. There a bundler cannot see
// the `try` around it, and fails on an optional peer that is not installed.
const DEFERRED_REQUIRE =
  /await Promise\.resolve\(\)\.then\(\(\) => (__importStar\(require\(.*?\)\))\)/g;

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const { status } = spawnSync(process.execPath, [tsc, '-p', 'tsconfig.build.json'], {
  stdio: 'inherit',
});
if (status !== 0) process.exit(1);

// Each small file takes a whole block of a user's disk, so only those that a public type needs stay.
const needed = new Set(ENTRIES.map(({ file }) => join(`${file}.d.ts`)));
for (const file of needed) {
  const text = readFileSync(`dist/cjs/${file}`, 'utf8');
  for (const [, name] of text.matchAll(/['"](\.\.?\/[^'"]+)\.js['"]/g)) {
    needed.add(join(dirname(file), `${name}.d.ts`));
  }
}

for (const file of readdirSync('dist/cjs', { recursive: true })) {
  const path = `dist/cjs/${file}`;
  if (needed.has(file)) cpSync(path, `dist/esm/${file}`);
  else if (file.endsWith('.d.ts')) rmSync(path);
  if (file.endsWith('.js')) {
    // Without comments, like the ESM build.
    const source = readFileSync(path, 'utf8').replace(DEFERRED_REQUIRE, '$1');
    const { code } = transformSync(keepClassNames(source));
    // One that held only types is never required.
    if (code.trim().split('\n').length > 2) writeFileSync(path, code);
    else rmSync(path);
  }
}
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
