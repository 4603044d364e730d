import { createHmac } from 'node:crypto';
import { jest } from '@jest/globals';
import jwt from 'jsonwebtoken';
import { rotateIfDue } from 'nestjs-jwks-rotation';
import { masterKeyFromShares } from 'nestjs-jwks-rotation/encryption';
import { muteConsole, outcome, startApp, tempFolder, until } from '../../support/app.js';
import { jwksCommand } from '../../support/cli.js';
import { DAY, setTime, START, travelTo, useFakeClock } from '../../support/clock.js';
import { faultyStore, newMasterKey } from '../../support/stores.js';
import { masterKey, startWithEncryption as start } from './start.js';

const kidIn = (encrypted) => encrypted.split('.')[2];

test.each([
  [''],
  ['Zoë 山田 🔑\0'],
  ['\uFEFFstarts with a BOM'],
  ['a lone \ud800'],
  [Buffer.of()],
  [Buffer.of(0, 255, 254)],
])('gives back %j as it went in', async (value) => {
  const { encryption } = await start();
  const [first, second] = [await encryption.encrypt(value), await encryption.encrypt(value)];
  expect([await encryption.decrypt(first), first === second]).toEqual([value, false]);
});

test('tenants that UTF-8 cannot tell apart keep their own keys', async () => {
  const { encryption } = await start();
  const tenants = ['\ud800', '\ufffd'];
  const [lone, replaced] = await Promise.all(
    tenants.map((tenant) => encryption.encrypt('a', { tenant })),
  );
  expect(await encryption.decrypt(lone, { tenant: tenants[0] })).toBe('a');
  expect(await encryption.decrypt(replaced, { tenant: tenants[1] })).toBe('a');
  expect(await outcome(encryption.decrypt(lone, { tenant: tenants[1] }))).toBe('DECRYPTION_FAILED');
});

test('no changed character, and no wrong context, tenant or path, gives a value', async () => {
  const { encryption } = await start();
  const options = { context: 'users/1', tenant: 'acme' };
  const encrypted = await encryption.encrypt('secret!', options);
  const changed = [...encrypted].flatMap((character, index) =>
    ['b', '0', '+', '/', String.fromCharCode(character.charCodeAt(0) + 1)]
      .filter((other) => other !== character)
      .map((other) => encrypted.slice(0, index) + other + encrypted.slice(index + 1)),
  );
  const results = await Promise.all(
    [...changed, encrypted.slice(0, -1), `${encrypted}=`, null].map((each) =>
      outcome(encryption.decrypt(each, options)),
    ),
  );
  expect(new Set(results)).toEqual(new Set(['NOT_ENCRYPTED', 'DECRYPTION_FAILED', 'UNKNOWN_KEY']));
  for (const wrong of [
    {},
    { ...options, context: 'users/2' },
    { ...options, tenant: 'acme ' },
    { tenant: 'acme', path: 'users/1' },
    { context: 'users/1' },
  ]) {
    await expect(encryption.decrypt(encrypted, wrong)).rejects.toThrow(
      'its context, tenant or path is not the one',
    );
  }
  await expect(encryption.encrypt('a', { tenant: '' })).rejects.toThrow(
    'tenant: must have 1 to 128',
  );
  await expect(encryption.encrypt('a', { tenantId: 'a' } as any)).rejects.toThrow(
    'Did you mean "tenant"?',
  );
});

test('data from each of 50 rotations and 2 master key changes decrypts, on another replica too', async () => {
  const [store, keys] = [faultyStore(), [masterKey, newMasterKey(), newMasterKey()]];
  const other = await start({ store, masterKey: keys });
  const written = [];
  for (const [era, key] of keys.entries()) {
    const { encryption, close } = await start({ store, masterKey: [key, ...keys] });
    for (let count = 0; count < (era ? 17 : 16); count++) {
      written.push(await encryption.encrypt(`${written.length}`, { tenant: 't' }));
      await encryption.rotateKeys();
    }
    await close();
  }
  expect(new Set(written.map(kidIn)).size).toBe(50);
  for (const { encryption } of [other, await start({ store, masterKey: keys[2] })]) {
    for (const [index, encrypted] of written.entries()) {
      expect(await encryption.decrypt(encrypted, { tenant: 't' })).toBe(`${index}`);
    }
  }
});

test('a data key rotates by time, and neither time nor an outage ends it', async () => {
  useFakeClock();
  const store = faultyStore();
  const { encryption } = await start({ store });
  const [encrypted, index] = [await encryption.encrypt('a'), encryption.blindIndex('a')];
  store.fault = 'down';
  travelTo(START + 90 * DAY);
  await outcome(encryption.rotateKeys());
  store.fault = undefined;
  jest.advanceTimersByTime(5000);
  await until(() => expect(encryption.needsReencrypt(encrypted)).toBe(true));
  setTime(START + 50_000 * DAY);
  const later = (await start({ store })).encryption;
  expect([
    await encryption.decrypt(encrypted),
    await later.decrypt(encrypted),
    later.blindIndex('a'),
  ]).toEqual(['a', 'a', index]);
  expect(later.listKeys().map(({ expiresAt }) => expiresAt)).toEqual(Array(4).fill(null));
});

test('only destroy ends a data key: not revoke --all, purge or a long history', async () => {
  const keysDirectory = tempFolder();
  const { encryption, jwks, secrets } = await start({ keysDirectory });
  const run = (...args) =>
    jwksCommand(args, { JWKS_KEYS_DIRECTORY: keysDirectory, JWKS_MASTER_KEY: masterKey });
  const [first, second] = [
    await encryption.encrypt('a'),
    await encryption.rotateKeys().then(() => encryption.encrypt('b')),
  ];
  await expect(encryption.destroyKey(kidIn(second), { confirm: kidIn(second) })).rejects.toThrow(
    'The key is active',
  );
  for (let count = 0; count < 101; count++) await encryption.rotateKeys();
  await Promise.all([jwks.revokeAllKeys(), secrets.revokeSecrets(), jwks.purgeKeyFiles()]);
  const commands = [
    ['revoke', '--all', '--yes'],
    ['purge'],
    ['rotate', '--all'],
    ['status'],
    ['revoke', kidIn(first), '--yes'],
    ['revoke', '--all', '--yes', '--ring', 'data.keys'],
    ['sign', '--ring', 'data.keys'],
    ['destroy', kidIn(first)],
  ];
  const codes = [];
  for (const command of commands) codes.push((await run(...command)).code);
  expect(codes).toEqual([0, 0, 0, 0, 1, 2, 2, 2]);
  await expect(encryption.destroyKey(kidIn(first), { confirm: 'yes' })).rejects.toThrow(
    'Repeat the kid',
  );
  const fresh = (await start({ keysDirectory })).encryption;
  expect([await fresh.decrypt(first), await fresh.decrypt(second)]).toEqual(['a', 'b']);

  await encryption.destroyKey(kidIn(first), { confirm: kidIn(first) });
  await run('destroy', kidIn(second), '--yes');
  for (const encrypted of [first, second]) {
    await until(async () => expect(await outcome(fresh.decrypt(encrypted))).toBe('KEY_DESTROYED'));
  }
});

test('jwks copy and rotateIfDue take the data keys along', async () => {
  muteConsole();
  const [keysDirectory, target] = [tempFolder(), tempFolder()];
  await rotateIfDue({ keysDirectory, masterKey, encryption: true });
  const { encryption } = await start({ keysDirectory, role: 'follow' });
  await jwksCommand(['copy', '--to', `file:${target}`], {
    JWKS_KEYS_DIRECTORY: keysDirectory,
    JWKS_MASTER_KEY: masterKey,
  });
  const moved = (await start({ keysDirectory: target })).encryption;
  expect([await moved.decrypt(await encryption.encrypt('a')), moved.blindIndex('a')]).toEqual([
    'a',
    encryption.blindIndex('a'),
  ]);
});

test('needs a master key, or a store that guards secrets', async () => {
  await expect(start({ masterKey: undefined })).rejects.toThrow('Set masterKey');
  await start({ masterKey: undefined, store: { ...faultyStore(), holdsUnsealed: 'private keys' } });
});

describe('fields', () => {
  const record = {
    id: 1,
    ssn: '123',
    age: 7,
    ok: false,
    none: null,
    home: { geo: [1, { a: 2 }] },
    cards: [{ number: '1' }, { number: '2' }, {}],
  };
  const paths = ['ssn', 'age', 'ok', 'none', 'home.geo', 'cards.*.number', 'absent.too'];

  test('keep their JSON types, and leave the input as it was', async () => {
    const { encryption } = await start();
    const input = structuredClone(record);
    const encrypted: any = await encryption.encryptFields(input, paths, { context: 'c' });
    const hidden = expect.stringMatching(/^enc1\./);
    expect(encrypted).toEqual({
      id: 1,
      ssn: hidden,
      age: hidden,
      ok: hidden,
      none: hidden,
      home: { geo: hidden },
      cards: [{ number: hidden }, { number: hidden }, {}],
    });
    encrypted.age = await encryption.reencrypt(encrypted.age, { context: 'c', path: 'age' });
    expect([await encryption.decryptFields(encrypted, paths, { context: 'c' }), input]).toEqual([
      record,
      record,
    ]);
  });

  test('cannot be moved, or replaced by plain text', async () => {
    const { encryption } = await start();
    const encrypted: any = await encryption.encryptFields(record, paths);
    const edits = [{ ssn: encrypted.age }, { cards: encrypted.cards.toReversed() }, { ssn: '999' }];
    const results = edits.map((edit) =>
      outcome(encryption.decryptFields({ ...encrypted, ...edit }, paths)),
    );
    expect(await Promise.all(results)).toEqual([
      'DECRYPTION_FAILED',
      'DECRYPTION_FAILED',
      'NOT_ENCRYPTED',
    ]);
  });

  test.each([
    [{ a: new Date() }, 'a', 'would not come back from JSON'],
    [{ a: [NaN] }, 'a', 'would not come back from JSON'],
    [{ a: [{ b: 1 }] }, 'a.b', 'goes into a list'],
    [{ a: 'text' }, 'a.b', 'goes into a string'],
    [Object.create({ a: 1 }), 'a', 'inherited or a getter'],
    [{}, '__proto__.x', 'inherited or a getter'],
  ])('are never left in the clear or changed in silence (%#)', async (value, path, message) => {
    await expect((await start()).encryption.encryptFields(value, [path])).rejects.toThrow(message);
  });
});

test('a batch re-encrypts what needs it, and resumes after a failure', async () => {
  const { encryption } = await start();
  const rows = await Promise.all(
    Array.from({ length: 25 }, async (_, id) => ({
      id,
      context: `${id}`,
      value: await encryption.encrypt(`v${id}`, { context: `${id}` }),
    })),
  );
  await encryption.rotateKeys();
  let [progress, failAt]: any[] = [undefined, 13];
  const batch = {
    load: async (after = -1) => rows.filter(({ id }) => id > after).slice(0, 10),
    save: async ({ id }, value) =>
      id === failAt ? Promise.reject(new Error('deadlock')) : (rows[id].value = value),
    onProgress: (latest) => (progress = latest),
  };
  await expect(encryption.reencryptAll(batch)).rejects.toThrow(
    'Cannot re-encrypt the row 13: deadlock',
  );
  expect(progress).toEqual({ cursor: 9, scanned: 10, reencrypted: 10 });
  failAt = undefined;
  expect(await encryption.reencryptAll({ ...batch, after: progress.cursor })).toEqual({
    cursor: 24,
    scanned: 15,
    reencrypted: 12,
  });
  for (const { id, value, context } of rows) {
    expect([
      encryption.needsReencrypt(value),
      await encryption.decrypt(value, { context }),
    ]).toEqual([false, `v${id}`]);
  }
});

test('a blind index differs by value, context, tenant and store', async () => {
  const { encryption } = await start();
  const indexes = [
    encryption.blindIndex('a'),
    encryption.blindIndex('b'),
    encryption.blindIndex('a', { context: 'c' }),
    encryption.blindIndex('a', { tenant: 'c' }),
    (await start()).encryption.blindIndex('a'),
  ];
  expect(new Set(indexes).size).toBe(5);
});

test.each([
  ['4242 4242 4242 4242', 'card', '**** **** **** 4242'],
  ['4242', 'card', '****'],
  ['not a card', 'card', '*** * ****'],
  ['+1 (555) 010-0199', 'phone', '+* (***) ***-**99'],
  ['ada.lovelace@example.com', 'email', 'a***@example.com'],
  ['a@example.com', 'email', '***@example.com'],
  ['no address', 'email', '***'],
])('masks %s as a %s', async (value, kind: any, masked) => {
  expect((await start()).encryption.mask(value, kind)).toBe(masked);
});

describe('signData', () => {
  test('is a plain HMAC that verifies until its secret is gone', async () => {
    const { secrets } = await startApp();
    const [keyId, data] = ['access_token', Buffer.of(0, 255)];
    const signature = secrets.signData(keyId, data);
    expect(signature).toBe(
      createHmac('sha256', secrets.getCurrent(keyId)).update(data).digest('hex'),
    );
    await secrets.rotateSecrets();
    const results = [signature, `${signature}zz`, signature.slice(2), undefined].map((each) =>
      secrets.verifyData(keyId, data, each),
    );
    expect([
      ...results,
      secrets.verifyData(keyId, 'other', signature),
      secrets.verifyData('magic_link', data, signature),
    ]).toEqual([true, false, false, false, false, false]);
    await secrets.revokeSecrets();
    expect(secrets.verifyData(keyId, data, signature)).toBe(false);
  });

  test('cannot be used to forge a token', async () => {
    const { secrets, get } = await startApp();
    const unsigned = jwt.sign({ sub: 'admin' }, 'x').replace(/\.[^.]+$/, '');
    const signature = secrets.signData('magic_link', unsigned);
    expect(secrets.verifyData('magic_link', unsigned, signature)).toBe(true);
    await get('/link', `${unsigned}.${Buffer.from(signature, 'hex').toString('base64url')}`).expect(
      401,
    );
  });
});

test('any three of five shares are the master key, and fewer or damaged ones say so', async () => {
  const generate = async () =>
    (await jwksCommand(['generate', 'master-key', '--shares', '5', '--threshold', '3'])).stdout
      .trim()
      .split('\n');
  const [shares, strangers, keysDirectory] = [await generate(), await generate(), tempFolder()];
  const open = async (chosen) =>
    (await startApp({ keysDirectory, masterKey: masterKeyFromShares(chosen) })).jwks.kid;
  const kid = await open(shares.slice(0, 3));
  expect([await open([shares[4], undefined, shares[1], shares[3]]), await open(shares)]).toEqual([
    kid,
    kid,
  ]);
  expect(
    (
      await jwksCommand(['status'], {
        JWKS_KEYS_DIRECTORY: keysDirectory,
        JWKS_MASTER_KEY: shares.slice(2).join('\n'),
      })
    ).stdout,
  ).toContain(kid);

  const damaged = shares[2].replace(
    /(.)(.{20})$/,
    (_all, one, rest) => (one === 'A' ? 'B' : 'A') + rest,
  );
  await expect(open([shares[0], shares[1], shares[1]])).rejects.toThrow(
    '3 different shares are needed, and there are 2',
  );
  await expect(open([shares[0], shares[1], strangers[2]])).rejects.toThrow('from different keys');
  await expect(open([shares[0], shares[1], damaged])).rejects.toThrow('shares is damaged');
});
