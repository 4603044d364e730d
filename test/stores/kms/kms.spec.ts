// What needs no service: options, the form of a signature, and that the suite can fail.
import { createPublicKey, generateKeyPairSync, sign } from 'node:crypto';
import { awsKmsKeys } from 'nestjs-jwks-rotation/aws';
import { azureKms } from 'nestjs-jwks-rotation/azure';
import { gcpKms } from 'nestjs-jwks-rotation/gcp';
import { pkcs11Keys } from 'nestjs-jwks-rotation/pkcs11';
import { describeKeyProvider } from 'nestjs-jwks-rotation/testing';
import { vaultKeys, vaultKms } from 'nestjs-jwks-rotation/vault';
import { joseSignature } from '../../../lib/stores/aws/der-signature.js';
import { startApp } from '../../support/app.js';

const vault = { address: 'http://127.0.0.1:1', token: 'a' };
const name = 'projects/p/locations/l/keyRings/r/cryptoKeys/k';
const keyUrl = 'https://127.0.0.1:1/keys/k';

test.each<[string, any, object]>([
  ['vaultKms.key: give', vaultKms, vault],
  ['vaultKms.key: give', vaultKms, { ...vault, key: '..' }],
  ['vaultKms.key: give', vaultKms, { ...vault, key: 'transit/jwks' }],
  ['vaultKeys: token is ignored', vaultKeys, { ...vault, role: 'a' }],
  ['Did you mean "mount"', vaultKeys, { ...vault, mounts: 'a' }],
  ['gcpKms.name: write', gcpKms, {}],
  ['with no version', gcpKms, { name: `${name}/cryptoKeyVersions/1` }],
  ['azureKms.keyUrl: write', azureKms, { keyUrl: keyUrl.replace('keys', 'secrets') }],
  ['azureKms.keyUrl: write', azureKms, { keyUrl: 'http://vault.invalid/keys/k' }],
  ['azureKms.client', azureKms, { keyUrl, client: { vaultUrl: 'https://127.0.0.1:12' } }],
  ['pkcs11Keys.library: it is missing', pkcs11Keys, { label: 'a', pin: '1' }],
  ['pkcs11Keys.pin: it is missing', pkcs11Keys, { library: 'a', label: 'a', pin: '' }],
  [
    'pin: must be text, not a value of type number.',
    pkcs11Keys,
    { library: 'a', label: 'a', pin: 1 },
  ],
])('bad options are refused with "%s" (%#)', (message, make, options) => {
  expect(() => make(options)).toThrow(message);
});

test('the ids of the providers, which are stored, stay as they are', () => {
  const providers = [
    awsKmsKeys(),
    awsKmsKeys({ region: 'eu-west-1' }),
    vaultKeys(vault),
    vaultKeys({ ...vault, namespace: 'team', mount: '/keys/' }),
    pkcs11Keys({ library: 'a', label: 'jwks', pin: '1' }),
  ];
  expect(providers.map(({ id }) => id).join(' ')).toBe(
    'aws-kms: aws-kms:eu-west-1 vault:transit vault:team/keys pkcs11:jwks',
  );
});

test.each([
  ['google-kms:a', 'Use one of aws-kms: gcp-kms: azure-kms: vault-kms:'],
  ['vault:k', 'vault-kms:<key>'],
  ['gcp-kms:k', 'gcpKms.name: write'],
  ['azure-kms:k', 'azureKms.keyUrl: write'],
  ['vault-kms:k?mont=a', 'Did you mean "mount"'],
  ['vault-kms:k?key=a', '"key" is given twice'],
])('the master key %s stops the start', async (masterKey, message) => {
  await expect(startApp({ masterKey })).rejects.toThrow(message);
});

test.each([
  ['3006 020101 02017f', 2, '0001 007f'],
  ['3009 020300ff01 02020080', 2, 'ff01 0080'],
  [
    `308187 0242${'01'.repeat(66)} 0241${'02'.repeat(65)}`,
    66,
    `${'01'.repeat(66)} 00${'02'.repeat(65)}`,
  ],
])('an ECDSA signature from AWS gets integers of one length (%#)', (der, size, expected) => {
  const bytes = (hex) => Buffer.from(hex.replaceAll(' ', ''), 'hex');
  expect(joseSignature(bytes(der), size)).toEqual(bytes(expected));
  expect(() => joseSignature(bytes(der).subarray(0, -1), size)).toThrow('not in DER form');
});

describe('describeKeyProvider', () => {
  function providerWith(flaw) {
    const keys = new Map();
    return {
      algorithms: ['ES256'],
      async create({ name }) {
        keys.set(name, generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey);
        const publicKey = createPublicKey(keys.get(name)).export({ type: 'spki', format: 'pem' });
        return { handle: name, publicKey };
      },
      async sign({ name, handle }, data) {
        if (name !== handle && flaw !== 'signs by any handle') throw new Error('wrong handle');
        const input = flaw === 'cuts a long token' ? data.subarray(0, 4096) : data;
        const dsaEncoding = flaw === 'gives DER' ? 'der' : 'ieee-p1363';
        return sign('sha256', input, { key: keys.get(handle), dsaEncoding });
      },
      async destroy({ name, handle = name }) {
        if (!keys.has(name) && flaw === 'misses a key that is gone') throw new Error('not found');
        for (const each of keys.keys()) {
          if (flaw === 'destroys by prefix' && each.startsWith(name)) keys.delete(each);
        }
        keys.delete(flaw === 'destroys by any handle' ? handle : name);
      },
    };
  }

  async function failuresOf(provider) {
    const tests = [];
    const runner = { describe: (_, body) => body(), it: (...test) => tests.push(test) };
    describeKeyProvider('a provider', () => provider, runner);
    const failures = [];
    for (const [behaviour, body] of tests) await body().catch(() => failures.push(behaviour));
    return failures;
  }

  test('passes a sound provider', async () => {
    expect(await failuresOf(providerWith('no flaw'))).toEqual([]);
  });

  test.each([
    ['gives DER', 'each of its algorithms'],
    ['cuts a long token', 'each of its algorithms'],
    ['signs by any handle', "another key's handle"],
    ['misses a key that is gone', 'never made'],
    ['destroys by prefix', 'similar name'],
    ['destroys by any handle', "another's name"],
  ])('fails one that %s', async (flaw, behaviour) => {
    expect(await failuresOf(providerWith(flaw))).toContainEqual(expect.stringContaining(behaviour));
  });
});
