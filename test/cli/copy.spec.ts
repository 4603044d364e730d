import { generateKeyPairSync } from 'node:crypto';
import { cpSync, rmSync } from 'node:fs';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { EncryptionService } from 'nestjs-jwks-rotation/encryption';
import { onFiles } from '../features/state/backings.js';
import { copy, describeCopy, startWithAll } from '../features/state/describe-copy.js';
import { startWithRefresh } from '../features/sessions/start.js';
import { onCleanUp, outcome, startApp, tempFolder } from '../support/app.js';
import { jwksCommand } from '../support/cli.js';

describeCopy('files to files', onFiles, onFiles);

const folderOf = ({ store }) => store.slice('file:'.length);

function backUp(options, folder = tempFolder()) {
  rmSync(folder, { recursive: true });
  cpSync(folderOf(options), folder, { recursive: true });
  return { ...options, store: `file:${folder}` };
}

test('a store with a state of its own takes rows only with --merge, and none that it has deleted', async () => {
  const { options } = await onFiles();
  const live = await startWithAll(options);
  const tokens = [await live.vault.tokenize('deleted')];
  const other = backUp(options);
  tokens.push(await (await startWithAll(other)).vault.tokenize('missing'));
  await live.vault.revoke(tokens[0]);
  const results = () => Promise.all(tokens.map((token) => outcome(live.vault.detokenize(token))));

  expect(await copy(other, options.store)).toMatchObject({
    code: 3,
    stderr: expect.stringMatching(/were not copied.*--merge/),
  });
  await copy(other, options.store, '--merge', '--dry-run');
  expect(await results()).toEqual(['UNKNOWN_TOKEN', 'UNKNOWN_TOKEN']);
  expect((await copy(other, options.store, '--merge')).code).toBe(0);
  expect(await results()).toEqual(['UNKNOWN_TOKEN', 'valid']);
});

test('a source that went back to an older backup takes nothing from the copy', async () => {
  const [source, target] = [(await onFiles()).options, (await onFiles()).options];
  const app = await startWithAll(source);
  await app.vault.tokenize('first');
  const link = await app.links.issue('magic_link', {});
  const older = backUp(source);
  const [token, pair] = [await app.vault.tokenize('text'), await app.sessions.issue({})];
  await app.links.consume('magic_link', link);
  await app.close();
  await copy(source, target.store);
  expect((await copy(backUp(older, folderOf(source)), target.store)).code).toBe(0);
  const { vault, sessions, links } = await startWithAll(target);
  const uses = [
    vault.detokenize(token),
    sessions.refresh(pair.refreshToken),
    links.consume('magic_link', link),
  ];
  expect(await Promise.all(uses.map(outcome))).toEqual(['valid', 'valid', 'TOKEN_REVOKED']);
});

test('a destroyed key is not carried to a store that still needs it', async () => {
  const [source, target] = [(await onFiles()).options, (await onFiles()).options];
  const old = await startWithAll(source);
  const token = await old.vault.tokenize('card');
  await copy(source, target.store);
  const next = await startWithAll(target);
  const encryption = old.app.get(EncryptionService);
  const { kid } = encryption.listKeys().find(({ status }) => status === 'active');
  await encryption.rotateKeys();
  await old.vault.reencryptAll();
  await encryption.destroyKey(kid, { confirm: kid });
  expect(await copy(source, target.store)).toMatchObject({
    code: 3,
    stderr: expect.stringMatching(/1 tokenized value.*Nothing was copied/),
  });

  await next.app.get(EncryptionService).rotateKeys();
  await next.vault.reencryptAll();
  expect((await copy(source, target.store)).code).toBe(0);
  expect(await (await startWithAll(target)).vault.detokenize(token)).toBe('card');
});

test('a second run joins the logins though the first found none', async () => {
  const [source, target] = [(await onFiles()).options, (await onFiles()).options];
  const old = await startWithRefresh(source);
  await copy(source, target.store);
  const next = await startWithRefresh(target);
  for (const { sessions } of [old, next]) await sessions.issue({ sub: 'ada' });
  expect((await copy(source, target.store)).code).toBe(0);
  expect(await next.sessions.list('ada')).toHaveLength(2);
});

test("another app's store is refused, though both have imported the same key", async () => {
  const importKeys = [{ key: generateKeyPairSync('ed25519').publicKey, kid: 'legacy' }];
  const [source, target] = [(await onFiles()).options, (await onFiles()).options];
  for (const options of [source, target]) await startApp({ ...options, importKeys });
  expect(await copy(source, target.store)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('has another ring'),
  });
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

test('two schemes of one database name one store', async () => {
  const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanUp(() => server.close());
  const place = `//127.0.0.1:${(server.address() as AddressInfo).port}/app`;
  const warns = async (from: string, to: string) =>
    (await jwksCommand(['copy', '--store', from, '--to', to])).stderr.includes(
      '--to seems to name',
    );
  expect(
    await Promise.all([
      warns(`mysql:${place}`, `mariadb:${place}`),
      warns(`postgresql:${place}`, `postgres:${place}`),
      warns(`mysql:${place}`, `mariadb:${place}?table=other`),
    ]),
  ).toEqual([true, true, false]);
});
