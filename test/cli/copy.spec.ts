import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { onFiles } from '../features/state/backings.js';
import { copy, describeCopy, startWithAll } from '../features/state/describe-copy.js';
import { startWithRefresh } from '../features/sessions/start.js';
import { outcome, tempFolder } from '../support/app.js';
import { jwksCommand } from '../support/cli.js';

describeCopy('files to files', onFiles, onFiles);

const folderOf = ({ store }) => store.slice('file:'.length);

test('a backup brings no deleted value back into a store in use, unless it is merged', async () => {
  const { options } = await onFiles();
  const { vault, sessions } = await startWithAll(options);
  const token = await vault.tokenize('text');
  const backup = { ...options, store: `file:${tempFolder()}` };
  cpSync(folderOf(options), folderOf(backup), { recursive: true });
  await vault.revoke(token);
  await sessions.issue({});

  expect((await copy(backup, options.store)).stdout).toMatch(/were not copied.*--merge/);
  expect(await outcome(vault.detokenize(token))).toBe('UNKNOWN_TOKEN');
  await copy(backup, options.store, '--merge', '--dry-run');
  expect(await outcome(vault.detokenize(token))).toBe('UNKNOWN_TOKEN');
  await copy(backup, options.store, '--merge');
  expect(await vault.detokenize(token)).toBe('text');
});

test('a source that was emptied and used again deletes nothing in the copy', async () => {
  const [source, target] = [(await onFiles()).options, (await onFiles()).options];
  const first = await startWithAll(source);
  const token = await first.vault.tokenize('text');
  await first.close();
  await copy(source, target.store);
  rmSync(join(folderOf(source), 'state'), { recursive: true });
  const second = await startWithAll(source);
  await second.vault.tokenize('other');
  await second.close();
  await copy(source, target.store);
  expect(await (await startWithAll(target)).vault.detokenize(token)).toBe('text');
});

test('a state in a store of its own is pointed out, checked and copied by its URL', async () => {
  const { options } = await onFiles();
  const [own, moved] = [1, 2].map(() => `file:${join(tempFolder(), 'new')}`);
  const first = await startWithRefresh(options, { store: own });
  const { refreshToken } = await first.sessions.issue({});
  await first.close();
  const env = { JWKS_STORE: options.store, JWKS_MASTER_KEY: options.masterKey };
  expect(
    await Promise.all([
      copy(options, `file:${tempFolder()}`),
      jwksCommand(['doctor'], env),
      jwksCommand(['doctor', '--state', own], env),
      jwksCommand(['doctor', '--state', moved], env),
    ]),
  ).toMatchObject([
    { code: 0, stdout: expect.stringContaining('in a store of its own') },
    { code: 0, stdout: expect.stringContaining('--state') },
    { code: 0, stdout: expect.stringContaining('can be read and written') },
    { code: 1, stdout: expect.stringMatching(/has\s+lost\s+them/) },
  ]);
  expect((await copy({ ...options, store: own }, moved)).code).toBe(0);
  await (await startWithRefresh(options, { store: moved })).sessions.refresh(refreshToken);
});
