import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { shell } from './shell.js';

/** A page's `ts` blocks. Each is a module, and a first line such as `// app.module.ts` names it. */
export const examplesIn = (page) =>
  [...readFileSync(page, 'utf8').matchAll(/^```ts\n(.*?)^```/gms)].map(([, code], index) => ({
    file: join(page.slice(0, -3), /^\/\/ (\S+)\.ts\n/.exec(code)?.[1] ?? `example-${index + 1}`),
    code,
  }));

/** Compiles examples against the built package, into `folder`. */
export async function compileExamples(examples, folder) {
  rmSync(folder, { recursive: true, force: true });
  for (const { file, code } of examples) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, `${file}.ts`), code);
  }
  const compilerOptions = { rootDir: '.', paths: {}, noUncheckedIndexedAccess: false };
  const config = { extends: resolve('tsconfig.json'), compilerOptions, include: ['.'] };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config));
  await shell(`npx tsc -p ${folder}`);
}
