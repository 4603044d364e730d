import { copyFileSync, mkdirSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { shell } from '../support/shell.js';

const LAST_RELEASE = 'f6ec6bcc4e82868a729e6d8eebb650e2d37480e7';

async function fetchIfMissing() {
  const command = `git cat-file -e ${LAST_RELEASE} || git fetch origin ${LAST_RELEASE}`;
  try {
    await shell(command, '.', { GIT_TERMINAL_PROMPT: '0' });
  } catch (cause) {
    throw new Error(
      `This test builds the last release, commit ${LAST_RELEASE}, which is not in this clone and ` +
        'could not be fetched from origin. Run `git fetch --unshallow`, or use a full clone.',
      { cause },
    );
  }
}

/** Builds the last release inside an empty folder, and returns the root of its package. */
export async function buildLastRelease(folder) {
  await fetchIfMissing();
  const root = join(folder, 'release');
  mkdirSync(root);
  await shell(`git archive --output="${folder}/release.tar" ${LAST_RELEASE}`);
  await shell('tar -xf ../release.tar', root);
  // As in an app, it has its own dependencies, and finds Nest and the drivers one folder up.
  await shell('npm ci --omit=dev --ignore-scripts --prefer-offline --no-audit --no-fund', root);
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
  // Its own build also checks types and writes CommonJS, which takes several times as long.
  const tsc = resolve('node_modules/typescript/bin/tsc');
  await shell(`node "${tsc}" -p tsconfig.build.json --noCheck --outDir dist/esm`, root);
  mkdirSync(join(root, 'test/releases'), { recursive: true });
  copyFileSync('test/releases/app.js', join(root, 'test/releases/app.js'));
  return root;
}
