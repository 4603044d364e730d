import { generateKeyPairSync, randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import jwt from 'jsonwebtoken';
import { FileStore } from '../../../lib/stores/file/file-store.js';
import {
  logs,
  outcome,
  published,
  startApp,
  statusOf,
  tempFolder,
  until,
} from '../../support/app.js';
import { useFakeClock } from '../../support/clock.js';
import { startProcess } from '../../support/processes.js';

const filesIn = (folder) =>
  Object.fromEntries(
    fs
      .readdirSync(folder, { recursive: true })
      .filter((name) => fs.statSync(join(folder, name)).isFile())
      .map((name) => [name, fs.readFileSync(join(folder, name), 'utf8')]),
  );

/** A folder that an app has used and left, and a token from that app. */
async function usedFolder(options = {}) {
  const keysDirectory = join(tempFolder(), 'keys');
  const app = await startApp({ keysDirectory, ...options });
  const token = await app.jwks.sign({});
  await app.close();
  const { kid } = app.jwks;
  const secret = app.secrets.getCurrent('access_token');
  return { keysDirectory, metadata: join(keysDirectory, 'metadata.json'), token, kid, secret };
}

test.each(['EdDSA', 'ES256', 'RS256'])(
  'writes no private %s key, and guards the secrets',
  async (algorithm) => {
    const { keysDirectory, kid } = await usedFolder({ algorithm });
    const files = filesIn(keysDirectory);
    expect(Object.keys(files).sort()).toEqual(
      [
        `${kid}.pem`,
        'metadata.json',
        'secrets/.gitignore',
        'secrets/access_token.json',
        'secrets/magic_link.json',
        'secrets/refresh_token.json',
        'secrets/reset_password_link.json',
      ].sort(),
    );
    expect(files[`${kid}.pem`]).toMatch(
      /^-----BEGIN PUBLIC KEY-----\n[^-]+-----END PUBLIC KEY-----\n$/,
    );
    const times = {
      createdAt: expect.any(Number),
      activatedAt: expect.any(Number),
      expiresAt: expect.any(Number),
    };
    const unset = { deprecatedAt: null, expiredAt: null, revokedAt: null, removedAt: null };
    const { version, keys } = JSON.parse(files['metadata.json']);
    expect(version).toBe(1);
    expect(keys).toEqual([
      {
        kid,
        alg: algorithm,
        status: 'active',
        retired: true,
        history: expect.any(Array),
        publicKey: files[`${kid}.pem`],
        ...times,
        ...unset,
      },
    ]);
    expect(files['metadata.json']).not.toContain(keysDirectory);
    expect(files['secrets/.gitignore']).toBe('*\n');
    expect(fs.statSync(join(keysDirectory, 'secrets')).mode & 0o777).toBe(0o700);
    expect(fs.statSync(join(keysDirectory, 'secrets/magic_link.json')).mode & 0o777).toBe(0o600);
  },
);

test('opens a folder that has moved, with a new key and the same secrets', async () => {
  const { keysDirectory, token, kid, secret } = await usedFolder();
  const moved = join(tempFolder(), 'else where');
  fs.renameSync(keysDirectory, moved);
  const { jwks, secrets } = await startApp({ store: `file:${moved}` });
  expect(await outcome(jwks.verify(token))).toBe('valid');
  expect([statusOf(jwks, kid), statusOf(jwks, jwks.kid)]).toEqual(['deprecated', 'active']);
  expect(secrets.getCurrent('access_token')).toBe(secret);
});

test('keeps each key with its own algorithm when the option changes', async () => {
  const { keysDirectory, token } = await usedFolder({ algorithm: 'RS256' });
  const { jwks } = await startApp({ keysDirectory, algorithm: 'ES256' });
  expect(await outcome(jwks.verify(token))).toBe('valid');
  expect(jwks.jwks.keys.map((key) => key.alg)).toEqual(['ES256', 'RS256']);
});

test.each([
  ['empty', () => '', /metadata\.json is empty/],
  ['cut off', (text) => text.slice(0, 99), /metadata\.json is cut off or not JSON/],
  ['null', () => 'null', /the document is missing or not valid/],
  [
    'from a newer release',
    (text) => text.replace('"version": 1', '"version": 2'),
    /format version 2.*Upgrade/,
  ],
  [
    'edited badly',
    (text) => text.replace('"active"', '"activ"'),
    /keys\.0\.status is missing or not valid/,
  ],
])('stops, and writes nothing, when metadata.json is %s', async (_name, damage, message) => {
  const { keysDirectory, metadata } = await usedFolder();
  fs.rmSync(join(keysDirectory, 'secrets/magic_link.json'));
  fs.writeFileSync(metadata, damage(fs.readFileSync(metadata, 'utf8')));
  const before = filesIn(keysDirectory);
  await expect(startApp({ keysDirectory })).rejects.toThrow(message);
  expect(filesIn(keysDirectory)).toEqual(before);
});

test('does not quote a damaged secret file', async () => {
  const { keysDirectory } = await usedFolder();
  const file = join(keysDirectory, 'secrets/access_token.json');
  fs.writeFileSync(file, fs.readFileSync(file, 'utf8').replace('"secret": "', '"secret": '));
  await expect(startApp({ keysDirectory })).rejects.toThrow(
    new Error(
      `Cannot read the ring "access_token": ${file} is cut off or not JSON. Nothing was overwritten. Restore it from a backup.`,
    ),
  );
});

test.each(['utf8', 'utf16le'] as const)(
  'opens metadata.json saved with a BOM and CRLF as %s',
  async (encoding) => {
    const { keysDirectory, metadata, token } = await usedFolder();
    fs.writeFileSync(
      metadata,
      `\uFEFF${fs.readFileSync(metadata, 'utf8').replaceAll('\n', '\r\n')}`,
      encoding,
    );
    expect(await outcome((await startApp({ keysDirectory })).jwks.verify(token))).toBe('valid');
  },
);

test.each([
  ['missing', (path) => fs.rmSync(path)],
  ['damaged', (path) => fs.writeFileSync(path, 'junk')],
])('names a PEM file that is %s, and restores it', async (_name, damage) => {
  const { keysDirectory, token, kid } = await usedFolder();
  const path = join(keysDirectory, `${kid}.pem`);
  const pem = fs.readFileSync(path, 'utf8');
  damage(path);
  const { jwks } = await startApp({ keysDirectory });
  expect(logs.warn).toEqual([expect.stringContaining(path)]);
  expect(await outcome(jwks.verify(token))).toBe('valid');
  expect(fs.readFileSync(path, 'utf8')).toBe(pem);
});

test('opens RSA keys from nestjs-jwks, which name no algorithm, and waits for a missing one', async () => {
  const keysDirectory = tempFolder();
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const pem = publicKey.export({ type: 'spki', format: 'pem' });
  const [present, missing] = [randomUUID(), randomUUID()];
  const record = (kid, status) => ({
    kid,
    status,
    createdAt: 1,
    expiresAt: 4e12,
    keyPath: '/gone',
  });
  const keys = [record(missing, 'deprecated'), record(present, 'active')];
  fs.writeFileSync(join(keysDirectory, 'metadata.json'), JSON.stringify({ keys }));
  fs.writeFileSync(join(keysDirectory, `${present}.pem`), pem);
  const token = (keyid) => jwt.sign({}, privateKey, { algorithm: 'PS384', keyid });

  const { jwks } = await startApp({ keysDirectory });
  expect(logs.warn).toEqual([expect.stringContaining(`${missing}.pem`)]);
  expect(await outcome(jwks.verify(token(present)))).toBe('valid');
  expect(await outcome(jwks.verify(token(missing)))).toBe('INVALID_TOKEN');
  fs.writeFileSync(join(keysDirectory, `${missing}.pem`), pem);
  expect(await outcome(jwks.verify(token(missing)))).toBe('valid');
});

test("purges dead keys' files and keeps their records", async () => {
  const { keysDirectory, kid } = await usedFolder();
  const { jwks } = await startApp({ keysDirectory });
  await jwks.revokeKey(kid);
  const pems = () => fs.readdirSync(keysDirectory).filter((name) => name.endsWith('.pem'));
  expect(pems()).toHaveLength(2);
  await jwks.purgeKeyFiles();
  expect(pems()).toEqual([`${jwks.kid}.pem`]);
  expect(jwks.listKeys()[0]).toMatchObject({
    kid,
    status: 'revoked',
    removedAt: expect.any(Number),
  });
});

test('picks up a folder that is updated by a symlink swap', async () => {
  const [first, second] = [await usedFolder(), await usedFolder()];
  const mount = tempFolder();
  const swapTo = (folder) => {
    fs.symlinkSync(folder, join(mount, '..next'));
    fs.renameSync(join(mount, '..next'), join(mount, '..data'));
  };
  swapTo(first.keysDirectory);
  fs.symlinkSync('..data/metadata.json', join(mount, 'metadata.json'));
  useFakeClock(Date.now());
  const { jwks } = await startApp({ keysDirectory: mount, role: 'follow', secrets: false });
  swapTo(second.keysDirectory);
  jest.advanceTimersByTime(5000);
  await until(() => expect(published(jwks)).toContain(second.kid));
});

describe('in real processes', () => {
  test("eight that start at once on an empty folder lose no key and accept each other's tokens", async () => {
    const keysDirectory = join(tempFolder(), 'keys');
    const all = await Promise.all(Array.from({ length: 8 }, () => startProcess({ keysDirectory })));
    const each = (...args: [string, ...any]) => Promise.all(all.map(({ call }) => call(...args)));
    await each('jwks.rotateKeys');
    for (const token of await each('jwks.sign', {})) await each('jwks.verify', token);
    expect(new Set(await each('secrets.getCurrent', 'magic_link')).size).toBe(1);
  });

  test('kill -9 during writes leaves a whole ring and nothing that blocks the next start', async () => {
    const { keysDirectory } = await usedFolder();
    const tokens = [];
    for (let round = 0; round < 8; round++) {
      const { call, kill } = await startProcess({ keysDirectory });
      await call('test.rotateForever');
      // The kill must fall at a different point of a real write each time.
      await sleep(round * 3);
      tokens.push([
        await call('jwks.sign', {}),
        await call('tokens.signToken', { keyId: 'magic_link', payload: {} }),
      ]);
      await kill();
    }
    const app = await startApp({ keysDirectory });
    for (const [token, link] of tokens) {
      expect([(await app.get('/me', token)).status, (await app.get('/link', link)).status]).toEqual(
        [200, 200],
      );
    }
    expect(logs.warn).toEqual([]);
    expect(fs.readdirSync(keysDirectory).filter((name) => name.includes('draft'))).toEqual([]);
  });

  test('a write that runs out of room leaves the ring as it was', async () => {
    const { keysDirectory, token } = await usedFolder();
    const before = filesIn(keysDirectory);
    // A file size limit cuts the write short just as a full disk does, and needs no mount.
    const limited = {
      execPath: 'sh',
      execArgv: ['-c', 'ulimit -f 1; exec "$0" "$@"', process.execPath],
    };
    await expect(startProcess({ keysDirectory }, limited)).rejects.toThrow(
      `${keysDirectory} cannot be written`,
    );
    expect(filesIn(keysDirectory)).toEqual(before);
    expect(await outcome((await startApp({ keysDirectory })).jwks.verify(token))).toBe('valid');
  });

  test("a read-only folder names the ways out, and role: 'follow' works there", async () => {
    const { keysDirectory, token, secret } = await usedFolder();
    fs.chmodSync(join(keysDirectory, '..'), 0o755);
    fs.chmodSync(keysDirectory, 0o555);
    // Root may write anywhere, so the process gives up root once it has loaded its code.
    const options = { keysDirectory, asUser: process.getuid() === 0 ? 65534 : undefined };
    for (const name of options.asUser ? fs.readdirSync(keysDirectory, { recursive: true }) : []) {
      fs.chownSync(join(keysDirectory, name), options.asUser, options.asUser);
    }
    try {
      await expect(startProcess(options)).rejects.toThrow(
        new RegExp(`${keysDirectory} cannot be written.*keysDirectory.*role: 'follow'`),
      );
      const { call } = await startProcess({ ...options, role: 'follow' });
      expect(await outcome(call('jwks.verify', token))).toBe('valid');
      expect(await call('secrets.getCurrent', 'access_token')).toBe(secret);
      await expect(call('jwks.rotateKeys')).rejects.toThrow("role: 'follow'");
      await expect(call('jwks.sign', {})).rejects.toThrow('no key that this process can sign with');
    } finally {
      fs.chmodSync(keysDirectory, 0o755);
    }
  });

  test.each([true, false])(
    'the process exits by itself (app.close() called: %p)',
    async (closes) => {
      const { call, exited } = await startProcess({ keysDirectory: tempFolder() });
      if (closes) await call('app.close');
      await call('test.letGo');
      expect(await exited).toEqual([0, null]);
    },
  );
});

test('does not append to a log file that is a link, which root would follow anywhere', async () => {
  const [folder, other] = [tempFolder(), join(tempFolder(), 'other')];
  const [state, end] = [await new FileStore(folder, () => {}).state(), Date.now() + 60_000];
  await state.append('first', end);
  const log = join(folder, 'state', 'log');
  const path = join(log, fs.readdirSync(log)[0]);
  fs.writeFileSync(other, 'untouched');
  fs.rmSync(path);
  fs.symlinkSync(other, path);
  await expect(state.append('second', end)).rejects.toThrow(`${path} is a link`);
  expect(fs.readFileSync(other, 'utf8')).toBe('untouched');
});
