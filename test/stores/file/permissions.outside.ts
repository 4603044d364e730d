import * as fs from 'node:fs';
import { join } from 'node:path';
import { startWithRefresh } from '../../features/sessions/start.js';
import { outcome, startApp, tempFolder, until } from '../../support/app.js';
import { jwksCommand } from '../../support/cli.js';
import { startProcess } from '../../support/processes.js';
import { shell } from '../../support/shell.js';
import { newMasterKey } from '../../support/stores.js';

const NOBODY = 65534;
const isRoot = process.getuid() === 0;
const masterKey = newMasterKey();

const pathsIn = (folder) =>
  fs.readdirSync(folder, { recursive: true }).map((name) => join(folder, name));

test('git takes nothing from a default folder that the module made, and one of yours is left alone', async () => {
  const [fresh, own] = [tempFolder(), tempFolder()];
  fs.mkdirSync(join(own, 'keys'));
  await Promise.all([fresh, own].map((cwd) => startProcess({}, { cwd })));
  expect(await shell('git init -q 2>/dev/null; git add -A; git ls-files', fresh)).toBe('');
  expect(fs.existsSync(join(own, 'keys/.gitignore'))).toBe(false);
});

test('a folder that cannot be made names the place that refuses it', async () => {
  const parent = tempFolder();
  fs.chmodSync(parent, 0o555);
  const options = { keysDirectory: join(parent, 'a/keys'), asUser: isRoot ? NOBODY : undefined };
  await expect(startProcess(options)).rejects.toThrow(
    new RegExp(`^the folder .*EACCES.*'${parent}'.*Make it writable`),
  );
});

test('a follower with RefreshModule starts on a folder that it can only read, and sees logouts', async () => {
  const keysDirectory = tempFolder();
  const options = { keysDirectory, masterKey };
  const share = (mode) => shell(`chmod -R ${mode} .`, keysDirectory);
  await (await startApp(options)).close();
  await share('a+rX,a-w');
  const asUser = isRoot ? NOBODY : undefined;
  const { call } = await startProcess({
    ...options,
    role: 'follow',
    refresh: {},
    asUser,
    refreshInterval: 100,
  });
  expect(fs.existsSync(join(keysDirectory, 'state'))).toBe(false);

  await share('u+w');
  const { jwks, revocation } = await startWithRefresh(options);
  const token = await jwks.sign({});
  await revocation.revokeToken(token);
  await until(async () => {
    await share('a+rX');
    expect(await outcome(call('jwks.verify', token))).toBe('TOKEN_REVOKED');
  });
});

// Only root can give a file to another user. Jest lists these as skipped for anyone else.
(isRoot ? describe : describe.skip)('as root, on the folder of another user (needs root)', () => {
  test('writes keep the owner, so the app follows and restarts; doctor names any other owner', async () => {
    const keysDirectory = tempFolder();
    fs.chownSync(keysDirectory, NOBODY, NOBODY);
    const options = { keysDirectory, masterKey, asUser: NOBODY };
    const run = (...args) =>
      jwksCommand(args, { JWKS_KEYS_DIRECTORY: keysDirectory, JWKS_MASTER_KEY: masterKey });
    const { call } = await startProcess(options);
    const token = await call('tokens.signToken', { keyId: 'magic_link', payload: {} });
    const verify = (on) => outcome(on('tokens.verifyToken', { keyId: 'magic_link', token }));

    expect((await run('revoke', '--all', '--yes')).code).toBe(0);
    // An app that root runs once, which adds a secret and the shared state.
    const asRoot = await startProcess({
      ...{ keysDirectory, masterKey, refresh: {} },
      secrets: { keys: { webhook: {} } },
    });
    await asRoot.call('sessions.issue', { sub: 'ada' });
    await asRoot.call('revocation.revokeSubject', 'ada');
    await asRoot.call('app.close');
    expect(pathsIn(keysDirectory).filter((path) => fs.statSync(path).uid !== NOBODY)).toEqual([]);
    await until(async () => expect(await verify(call)).toBe('TOKEN_REVOKED'));
    expect(await verify((await startProcess(options)).call)).toBe('TOKEN_REVOKED');

    fs.chownSync(join(keysDirectory, 'secrets/magic_link.json'), 0, 0);
    const advice = expect.stringMatching(/magic_link\.json.*chown -R 65534/s);
    expect(await Promise.all([run('doctor'), run('rotate', 'magic_link')])).toMatchObject([
      { code: 1, stdout: advice },
      { code: 3, stderr: advice },
    ]);
  });

  test("a store that is all root's, in another user's folder, draws a warning", async () => {
    const project = tempFolder();
    const env = { JWKS_KEYS_DIRECTORY: join(project, 'keys') };
    await startApp({ keysDirectory: env.JWKS_KEYS_DIRECTORY });
    fs.chownSync(project, NOBODY, NOBODY);
    for (const args of [['doctor'], ['revoke', '--all', '--yes']]) {
      expect((await jwksCommand(args, env)).stderr).toMatch(/root owns the store.*chown -R 65534/);
    }
  });

  test('a user who shares the folder through a group leaves the files open to that group', async () => {
    const keysDirectory = tempFolder();
    const { secrets } = await startApp({ keysDirectory, masterKey });
    for (const path of [keysDirectory, ...pathsIn(keysDirectory)]) {
      fs.chmodSync(path, fs.statSync(path).isDirectory() ? 0o770 : 0o660);
    }
    // The process gives up root's user, and keeps its group.
    const { call } = await startProcess({ keysDirectory, masterKey, asUser: NOBODY });
    await call('secrets.rotateSecrets', 'magic_link');
    expect(fs.statSync(join(keysDirectory, 'secrets/magic_link.json')).mode & 0o777).toBe(0o660);
    const current = await call('secrets.getCurrent', 'magic_link');
    await until(() => expect(secrets.getCurrent('magic_link')).toBe(current));
  });
});
