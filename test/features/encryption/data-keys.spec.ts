import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { rotateIfDue } from 'nestjs-jwks-rotation';
import {
  EncryptionModule,
  EncryptionService,
  TokenizationService,
} from 'nestjs-jwks-rotation/encryption';
import { logs, muteConsole, outcome, startApp, tempFolder } from '../../support/app.js';
import { jwksCommand } from '../../support/cli.js';
import { unpack } from '../../support/fixtures.js';
import { newMasterKey } from '../../support/stores.js';
import { masterKey, startWithEncryption as start } from './start.js';

const activeKid = (encryption) =>
  encryption.listKeys().find(({ status }) => status === 'active').kid;

/** A stopped app's folder, with one encrypted value. */
async function setUp() {
  const keysDirectory = tempFolder();
  const app = await start({ keysDirectory });
  const value = await app.encryption.encrypt('text');
  const index = app.encryption.blindIndex('text');
  await app.close();
  const run = (args, key = masterKey) =>
    jwksCommand(args, { JWKS_KEYS_DIRECTORY: keysDirectory, JWKS_MASTER_KEY: key });
  const pathOf = (ring) => join(keysDirectory, `secrets/${ring}.json`);
  return { keysDirectory, value, index, run, pathOf };
}

describe('a lost ring', () => {
  test.each(['data.keys', 'data.index'])(
    '%s stops the start, fails doctor, and is restored by copy',
    async (ring) => {
      const { keysDirectory, value, index, run, pathOf } = await setUp();
      const backup = tempFolder();
      cpSync(keysDirectory, backup, { recursive: true });
      rmSync(pathOf(ring));
      for (const role of ['rotate', 'follow']) {
        await expect(start({ keysDirectory, role })).rejects.toThrow(`has lost the ring "${ring}"`);
      }
      await (await startApp({ keysDirectory, masterKey })).close();
      expect(logs.warn).toEqual([expect.stringContaining(`has lost the ring "${ring}"`)]);
      expect(await run(['doctor'])).toMatchObject({
        code: 1,
        stdout: expect.stringContaining(ring),
      });

      const restore = ['copy', '--store', `file:${backup}`, '--to', `file:${keysDirectory}`];
      expect((await run(restore)).code).toBe(0);
      const { encryption } = await start({ keysDirectory });
      expect([await encryption.decrypt(value), encryption.blindIndex('text')]).toEqual([
        'text',
        index,
      ]);
    },
  );

  test('can be given up, and a backup that turns up later joins the new keys', async () => {
    const { keysDirectory, value, run, pathOf } = await setUp();
    const backup = tempFolder();
    cpSync(keysDirectory, backup, { recursive: true });
    expect((await run(['forget', 'data.keys', '--yes'])).code).toBe(1);
    rmSync(pathOf('data.keys'));
    expect((await run(['forget', 'data.keys'])).code).toBe(2);
    expect((await run(['forget', 'data.keys', '--yes'])).code).toBe(0);
    const { encryption } = await start({ keysDirectory });
    const later = await encryption.encrypt('later');
    expect(await outcome(encryption.decrypt(value))).toBe('UNKNOWN_KEY');

    await run(['copy', '--store', `file:${backup}`, '--to', `file:${keysDirectory}`]);
    expect([await encryption.decrypt(value), await encryption.decrypt(later)]).toEqual([
      'text',
      'later',
    ]);
  });

  test('is noticed by the tokenized values if the signing ring is lost too, and --merge restores it', async () => {
    const { keysDirectory, run } = await setUp();
    const app = await start({ keysDirectory });
    const token = await app.vault.tokenize('text');
    await app.close();
    const backup = tempFolder();
    cpSync(keysDirectory, backup, { recursive: true });
    for (const name of ['metadata.json', 'secrets']) {
      rmSync(join(keysDirectory, name), { recursive: true });
    }
    await expect(start({ keysDirectory })).rejects.toThrow('has lost the ring "data.keys"');
    const restore = ['copy', '--store', `file:${backup}`, '--to', `file:${keysDirectory}`];
    expect(await run(restore)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--merge'),
    });
    expect((await run([...restore, '--merge'])).stderr).toContain('Restored as of the backup');
    expect(await (await start({ keysDirectory })).vault.detokenize(token)).toBe('text');
  });

  test('of a secret draws a warning', async () => {
    const { keysDirectory, pathOf } = await setUp();
    rmSync(pathOf('magic_link'));
    await start({ keysDirectory });
    expect(logs.warn).toEqual([expect.stringContaining('has lost the ring "magic_link"')]);
  });
});

describe('a change of master key', () => {
  const next = newMasterKey();

  test.each([
    ['an app', async (options) => (await startApp(options)).close()],
    ['rotateIfDue', rotateIfDue],
  ])('by %s takes along the rings that it does not use', async (_name, deploy) => {
    muteConsole();
    const { keysDirectory, value, run } = await setUp();
    const both = [next, masterKey];
    expect((await run(['doctor'], both.join())).stdout).toMatch(/FAIL +master key/);
    await deploy({ keysDirectory, masterKey: both, secrets: false });
    expect((await run(['doctor'], both.join())).code).toBe(0);
    expect(await (await start({ keysDirectory, masterKey: next })).encryption.decrypt(value)).toBe(
      'text',
    );
  });

  test('takes along data keys that the first release stored and did not list', async () => {
    const { options, encrypted } = unpack('format-1-sealed');
    await (await startApp({ ...options, masterKey: [next, options.masterKey] })).close();
    const { encryption } = await start({ ...options, masterKey: next });
    expect(await encryption.decrypt(encrypted, { context: 'c', tenant: 't' })).toBe('text');
  });

  test('that left a ring behind is named, and blocks no revocation', async () => {
    const { keysDirectory, run, pathOf } = await setUp();
    const old = readFileSync(pathOf('data.keys'));
    await run(['reseal'], `${next},${masterKey}`);
    writeFileSync(pathOf('data.keys'), old);
    await startApp({ keysDirectory, masterKey: next });
    expect(logs.warn).toEqual([expect.stringMatching(/"data.keys".*Keep your old master keys/)]);
    expect(await run(['revoke', '--all', '--yes'], next)).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('data.keys'),
    });
  });
});

test('rotate --all leaves the key of the blind indexes alone, and its name does not', async () => {
  const { run } = await setUp();
  const rotated = async (...args) => {
    const { events } = JSON.parse((await run(['rotate', ...args, '--json'])).stdout);
    return [...new Set(events.map(({ ring }) => ring))].filter((ring: string) =>
      ring.includes('.'),
    );
  };
  expect([await rotated('--all'), await rotated('data.index')]).toEqual([
    ['data.keys'],
    ['data.index'],
  ]);
});

test('destroy says how many tokenized values would be lost before it asks', async () => {
  const { keysDirectory, run } = await setUp();
  const { vault, encryption } = await start({ keysDirectory });
  const kid = activeKid(encryption);
  await vault.tokenize('a', { deterministic: true, metadata: {} });
  await vault.tokenize('b');
  await vault.revoke(await vault.tokenize('c'));
  await encryption.rotateKeys();
  await vault.tokenize('d');
  expect(await run(['destroy', kid])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/^2 tokenized values would be lost\..*Destroy the data key/s),
  });
  await vault.reencryptAll();
  const { stdout } = await run(['destroy', kid, '--yes', '--json']);
  expect(JSON.parse(stdout).tokenizedValuesLost).toBe(0);
});

test('destroy does not count in a store that never held the values', async () => {
  const { keysDirectory, run } = await setUp();
  const store = `file:${tempFolder()}`;
  const imports = [EncryptionModule.forRoot({ store })];
  const { app, close } = await startApp({ keysDirectory, masterKey }, { imports });
  await app.get(TokenizationService).tokenize('a');
  const kid = activeKid(app.get(EncryptionService));
  await close();
  const said = async (...flags) => (await run(['destroy', kid, ...flags])).stderr;
  expect(
    await Promise.all([said(), said('--state', `file:${tempFolder()}`), said('--state', store)]),
  ).toEqual([
    expect.stringMatching(/cannot be counted.*--state/),
    expect.stringMatching(/cannot be counted.*does not hold them/),
    expect.stringContaining('1 tokenized value would be lost'),
  ]);
});

test("one row's damaged file is named, and keeps no other under the old key", async () => {
  const keysDirectory = tempFolder();
  const { vault, encryption } = await start({ keysDirectory });
  await vault.tokenize('a');
  mkdirSync(join(keysDirectory, 'state/rows/00'), { recursive: true });
  writeFileSync(join(keysDirectory, 'state/rows/00', '0'.repeat(62)), '{');
  await encryption.rotateKeys();
  expect((await vault.reencryptAll()).reencrypted).toBe(1);
  expect(logs.warn).toEqual([expect.stringMatching(/left out.*0{62} is cut off/)]);
});

test('a deterministic value whose key was destroyed gets a working token', async () => {
  const { vault, encryption } = await start();
  const make = () => vault.tokenize('4242', { deterministic: true });
  const [lost, kid] = [await make(), activeKid(encryption)];
  await encryption.rotateKeys();
  await encryption.destroyKey(kid, { confirm: kid });
  const token = await make();
  expect([await vault.detokenize(token), await make()]).toEqual(['4242', token]);
  expect(await outcome(vault.detokenize(lost))).toBe('KEY_DESTROYED');
  expect(await vault.reencryptAll()).toEqual({ scanned: 2, reencrypted: 0, skipped: 0 });
});

test('reencryptAll passes over a null, and isEncrypted tells a value that was encrypted twice', async () => {
  const { encryption } = await start();
  const rows = [null, undefined, await encryption.encrypt('a')].map((value, id) => ({ id, value }));
  await encryption.rotateKeys();
  const load = async (after) => (after === undefined ? rows : []);
  expect(await encryption.reencryptAll({ load, save: async () => {} })).toEqual({
    cursor: 2,
    scanned: 3,
    reencrypted: 1,
  });

  const twice = await encryption.encryptFields(await encryption.encryptFields({ a: 1 }, ['a']), [
    'a',
  ]);
  const once = await encryption.decryptFields(twice, ['a']);
  const plain = await encryption.decryptFields(once, ['a']);
  expect([once.a, plain.a, 'enc1.', null].map((value) => encryption.isEncrypted(value))).toEqual([
    true,
    false,
    false,
    false,
  ]);
});

test('maskFields hides each path by its rule, and all of a value that does not fit it', async () => {
  const { encryption } = await start();
  const record = {
    ...{ id: 7, email: 'ada@example.com', phone: null, ssn: 123456789, password: ['a'] },
    cards: [{ number: '4242 4242 4242 4242' }, { number: { typed: '4242' } }],
  };
  const before = JSON.stringify(record);
  const rules = {
    email: 'email',
    phone: 'phone',
    ssn: 'hash',
    password: 'redact',
    absent: 'redact',
  } as const;
  expect(encryption.maskFields(record, { ...rules, 'cards.*.number': 'card' })).toEqual({
    ...{ id: 7, email: 'a***@example.com', phone: null, password: '[redacted]' },
    ssn: encryption.blindIndex('123456789'),
    cards: [{ number: '**** **** **** 4242' }, { number: '[redacted]' }],
  });
  expect(JSON.stringify(record)).toBe(before);
  expect(() => encryption.maskFields(record, { id: 'hide' } as any)).toThrow(
    'id: "hide" is not one of',
  );
  expect(() => encryption.maskFields(record, { 'cards.number': 'card' })).toThrow('into a list');
  expect(() => encryption.maskFields(record, { 'cards[*].number': 'card' })).toThrow('brackets');
  const entity = { password: 'secret', toJSON: () => ({ password: 'secret' }) };
  expect(JSON.stringify(encryption.maskFields(entity, { password: 'redact' }))).not.toContain(
    'secret',
  );
});
