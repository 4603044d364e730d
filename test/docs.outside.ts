import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { tempFolder } from './support/app.js';
import { shell } from './support/shell.js';

const OUT = resolve('.cache/docs');
const pages = [
  'README.md',
  ...readdirSync('docs', { recursive: true }).map((name) => `docs/${name}`),
].filter((name) => name.endsWith('.md'));

// Each `ts` block is a module. A first line such as `// app.module.ts` names it for its page.
const examples = pages.flatMap((page) =>
  [...readFileSync(page, 'utf8').matchAll(/^```ts\n(.*?)^```/gms)].map(([, code], index) => ({
    file: join(page.slice(0, -3), /^\/\/ (\S+)\.ts\n/.exec(code)?.[1] ?? `example-${index + 1}`),
    code,
  })),
);

beforeAll(async () => {
  rmSync(OUT, { recursive: true, force: true });
  for (const { file, code } of examples) {
    mkdirSync(dirname(join(OUT, file)), { recursive: true });
    writeFileSync(join(OUT, `${file}.ts`), code);
  }
  const compilerOptions = { rootDir: '.', paths: {}, noUncheckedIndexedAccess: false };
  const config = { extends: resolve('tsconfig.json'), compilerOptions, include: ['.'] };
  writeFileSync(join(OUT, 'tsconfig.json'), JSON.stringify(config));
  await shell(`npx tsc -p ${OUT}`);
}, 180_000);

test.each(examples)('the example $file runs', async ({ file }) => {
  const output = await shell(
    `node ${resolve('test/support/run-example.js')} ${join(OUT, file)}.js`,
    tempFolder(),
  );
  expect(output).toMatch(/^ran$/m);
});

test.each(pages)('the links in %s lead somewhere', (page) => {
  const targets = [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:|#)([^)#]+)/g)];
  for (const [, target] of targets)
    expect(() => readFileSync(join(dirname(page), target))).not.toThrow();
});
