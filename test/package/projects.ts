import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { shell } from '../support/shell.js';

export const SLOW = 600_000;
export const root = process.env.PACKED_IN;
export const repository = join(root, 'repository');
export const tarball = join(root, 'package.tgz');

const compilerOptions = {
  module: 'nodenext',
  target: 'ES2023',
  strict: true,
  esModuleInterop: true,
  isolatedModules: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  skipLibCheck: true,
  rootDir: 'src',
  outDir: 'dist',
  types: ['node'],
};

export const nest = (version, names = ['common', 'core', 'platform-express']) =>
  `${names.map((name) => `@nestjs/${name}@${version}`).join(' ')} reflect-metadata rxjs`;

export const install = (packages, folder) =>
  shell(`npm install --prefer-offline --no-audit --no-fund ${packages}`, folder);

/** A new TypeScript project with these packages. Returns its folder. */
export async function newProject(name, manifest, packages) {
  const folder = join(root, name);
  mkdirSync(join(folder, 'src'), { recursive: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ name, private: true, ...manifest }));
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ compilerOptions, exclude: ['**/*.check.ts', 'dist'] }),
  );
  await install(packages, folder);
  return folder;
}
