import { cpSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { shell } from '../support/shell.js';

const SLOW = 600_000;
const root = mkdtempSync(join(tmpdir(), 'jwks-consumers-'));
const repository = join(root, 'repository');
let tarball;

beforeAll(async () => {
  // A repository of the working tree, so that packing never rebuilds the dist/ that tests use.
  await shell(
    `mkdir ${repository} && git ls-files -co --exclude-standard | tar c --ignore-failed-read -T - | tar x -C ${repository}
     cd ${repository} && git init -q && git add . && git -c user.name=test -c user.email=test@example.com commit -qm test
     ln -s "$OLDPWD/node_modules" . && npm pack --pack-destination ..`,
  );
  tarball = join(
    root,
    readdirSync(root).find((name) => name.endsWith('.tgz')),
  );
}, SLOW);

afterAll(() => rmSync(root, { recursive: true, force: true }));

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

// None of these packages is installed, so nothing is ever called.
const MISSING_PEERS = {
  'postgres://127.0.0.1:1': 'pg',
  'redis://127.0.0.1:1': 'ioredis',
  'aws-secrets://a': '@aws-sdk/client-secrets-manager',
  'gcp-secrets://a': '@google-cloud/secret-manager',
  'azure-keyvault://127.0.0.1:1?container=http://127.0.0.1:1/a': '@azure/keyvault-secrets',
  'kubernetes://a': '@kubernetes/client-node',
};

async function project(name, manifest, packages) {
  const folder = join(root, name);
  cpSync('test/package/consumer', folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ name, private: true, ...manifest }));
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ compilerOptions, exclude: ['**/*.check.ts', 'dist'] }),
  );
  await shell(
    `npm install --prefer-offline reflect-metadata rxjs jose @types/node@20 ${packages}`,
    folder,
  );
  await shell('npx tsc', folder);
  expect(await shell('node dist/main.js', folder)).toContain(
    'ada TOKEN_REQUIRED 2 rotate_secrets\n',
  );
  expect(await shell('node dist/from-nestjs-jwks.js', folder)).toContain('ada refused 1\n');
  for (const [JWKS_STORE, packages] of Object.entries(MISSING_PEERS)) {
    const env = { JWKS_STORE, JWKS_MASTER_KEY: 'ab'.repeat(32) };
    await expect(shell('node dist/main.js', folder, env)).rejects.toThrow(
      `npm install ${packages}`,
    );
  }
  expect(await shell('npx jwks --help', folder)).toContain('reseal');
  return folder;
}

const nest = (version) =>
  ['common', 'core', 'platform-express', 'testing']
    .map((name) => `@nestjs/${name}@${version}`)
    .join(' ');

test(
  'the tarball is clean under publint and are-the-types-wrong',
  async () => {
    expect(await shell(`npx publint run --strict ${tarball}`)).toContain('All good');
    expect(await shell(`npx attw ${tarball}`)).toContain('No problems found');
  },
  SLOW,
);

test(
  'the serverless and cloud entries load where Nest is not installed',
  async () => {
    const folder = join(root, 'bare');
    await shell(
      `mkdir ${folder} && cd ${folder} && npm init -y && npm install --prefer-offline --omit=peer ${tarball}`,
    );
    const program = `
    for (const name of ['aws', 'gcp', 'azure', 'vault', 'kubernetes', 'postgres', 'redis']) await import('nestjs-jwks-rotation/' + name);
    await (await import('nestjs-jwks-rotation/serverless')).rotateIfDue();`;
    const env = { PROGRAM: program, JWKS_MASTER_KEY: 'ab'.repeat(32) };
    const output = await shell(
      '! test -e node_modules/@nestjs/core && node --input-type=module -e "$PROGRAM" && npx jwks status --check',
      folder,
      env,
    );
    expect(output).toContain('was activated');
  },
  SLOW,
);

test(
  'a Nest 12 ESM app runs it from a git URL',
  async () => {
    const packages = `${nest(12)} @nestjs/config@12 @nestjs/schedule@12 typescript@6 git+file://${repository}`;
    await project('esm', { type: 'module' }, packages);
  },
  SLOW,
);

test(
  'a stock Nest 11 CommonJS app runs it from the tarball, and so do its Jest tests',
  async () => {
    // The Jest settings that `nest new` writes.
    const jest = {
      moduleFileExtensions: ['js', 'json', 'ts'],
      rootDir: 'src',
      testRegex: '.*\\.spec\\.ts$',
      transform: { '^.+\\.(t|j)s$': 'ts-jest' },
      testEnvironment: 'node',
    };
    const packages = `${nest(11)} @nestjs/config@4 @nestjs/schedule@6 typescript@5 jest ts-jest @types/jest ${tarball}`;
    const folder = await project('commonjs', { jest }, packages);
    renameSync(join(folder, 'src/app.check.ts'), join(folder, 'src/app.spec.ts'));
    expect(await shell('npx jest', folder)).toContain('1 passed');
  },
  SLOW,
);
