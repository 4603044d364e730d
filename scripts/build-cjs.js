// Checks the types, and adds the declarations and the CommonJS build to the ESM one.
// Nest 12 is ESM only, and the Jest of a Nest 11 project loads CommonJS only.
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

// For `await import()`, TypeScript puts a `require` inside a callback. There a bundler cannot see
// the `try` around it, and fails on an optional peer that is not installed.
const DEFERRED_REQUIRE =
  /await Promise\.resolve\(\)\.then\(\(\) => (__importStar\(require\(.*?\)\))\)/g;

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const { status } = spawnSync(process.execPath, [tsc, '-p', 'tsconfig.build.json'], {
  stdio: 'inherit',
});
if (status !== 0) process.exit(1);

for (const file of readdirSync('dist/cjs', { recursive: true })) {
  const path = `dist/cjs/${file}`;
  if (file.endsWith('.d.ts')) cpSync(path, `dist/esm/${file}`);
  if (file.endsWith('.js')) {
    writeFileSync(path, readFileSync(path, 'utf8').replace(DEFERRED_REQUIRE, '$1'));
  }
}
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
