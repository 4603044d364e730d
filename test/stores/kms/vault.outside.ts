// Transit on a real Vault, with the policies that the docs print.
import { randomBytes, randomUUID, verify } from 'node:crypto';
import { inspect } from 'node:util';
import { describeKeyProvider } from 'nestjs-jwks-rotation/testing';
import { vaultKeys, vaultKms } from 'nestjs-jwks-rotation/vault';
import { startVault } from '../../support/vault.js';
import { blocksIn } from '../cloud/printed.js';
import { DATA, describeInApp, describeMasterKey, newKey } from './common.js';

const [SIGNING, MASTER] = blocksIn('docs/kms.md', 'hcl');
let vault, access;
beforeAll(async () => {
  vault = await startVault();
  for (const mount of ['transit', 'team/transit']) {
    await vault.call('POST', `sys/mounts/${mount}`, { type: 'transit' });
  }
  access = { address: vault.url, token: await vault.tokenWith(SIGNING) };
}, 120_000);
afterAll(() => vault.remove());

const withPolicy = async (policy) => ({ address: vault.url, token: await vault.tokenWith(policy) });

describeKeyProvider('vaultKeys', () => vaultKeys(access));
describeInApp('vaultKeys', () => vaultKeys(access));

describe('vaultKeys', () => {
  test('signs with the published version after Vault rotates the key', async () => {
    const provider = vaultKeys(access);
    const key = await newKey(provider, 'EdDSA');
    await vault.call('POST', `${key.handle}/rotate`);
    expect(verify(null, DATA, key.publicKey, await provider.sign(key, DATA))).toBe(true);
  });

  test('has a policy that cannot make a key exportable', async () => {
    const { handle } = await newKey(vaultKeys(access));
    const headers = { 'x-vault-token': access.token };
    const request = { method: 'POST', headers, body: '{"exportable":true}' };
    expect((await fetch(`${vault.url}/v1/${handle}/config`, request)).status).toBe(403);
  });

  test("leaves another's key alone, even with every right", async () => {
    const all = 'path "*" { capabilities = ["create", "read", "update", "delete"] }';
    const provider = vaultKeys(await withPolicy(all));
    await vault.call('POST', 'transit/keys/payments', { type: 'ed25519' });
    const key = { name: 'payments', handle: 'transit/keys/payments', alg: 'EdDSA' } as const;
    await provider.destroy({ name: 'payments' });
    await expect(provider.destroy(key)).rejects.toThrow('handle is not');
    await expect(provider.sign(key, DATA)).rejects.toThrow('handle is not');
    await expect(provider.destroy({ name: 'a/../payments' })).rejects.toThrow('not the name');
    expect((await vault.call('GET', key.handle)).data.deletion_allowed).toBe(false);
  });

  test('does not take a key for destroyed when it may not delete it, or the mount is wrong', async () => {
    const key = await newKey(vaultKeys(access));
    const weak = vaultKeys(await withPolicy(SIGNING.replace(', "delete"', '')));
    await expect(weak.destroy(key)).rejects.toThrow('HTTP 403 for DELETE');
    const policy = SIGNING.replaceAll('transit/', 'missing/');
    const lost = vaultKeys({ ...(await withPolicy(policy)), mount: 'missing' });
    await expect(lost.destroy(key)).rejects.toThrow('Check the mount');
    await expect(lost.destroy({ name: key.name })).rejects.toThrow(
      /no handler for route.* Correct the mount/,
    );
  });

  test('names the RSA sizes that Vault has', async () => {
    await expect(newKey(vaultKeys(access), 'RS256', 2560)).rejects.toThrow('2048, 3072 or 4096');
  });
});

test('a token shows neither in an error nor in a provider', async () => {
  const wrong = { address: vault.url, token: 'hvs.not-a-token' };
  const [keys, master] = [vaultKeys(wrong), vaultKms({ ...wrong, key: 'jwks' })];
  const results = await Promise.allSettled([newKey(keys), master.wrap(randomBytes(32), 'a')]);
  const shown = inspect([keys, master, results], { depth: null, showHidden: true });
  expect(shown.match(/Error: .*The token is wrong/g).length).toBeGreaterThanOrEqual(2);
  expect(shown).not.toContain(wrong.token);
});

async function masterKey(settings: object | null = {}) {
  const [name, mount] = [randomUUID(), 'team/transit'];
  if (settings) await vault.call('POST', `${mount}/keys/${name}`, settings);
  const policy = MASTER.replace(/transit(\/\w+)\/jwks/g, `${mount}$1/${name}`);
  const { address, token } = await withPolicy(policy);
  return {
    key: vaultKms({ key: name, mount, address, token }),
    text: `vault-kms:${name}?mount=${mount}`,
    env: { VAULT_ADDR: address, VAULT_TOKEN: token },
    rotate: () => vault.call('POST', `${mount}/keys/${name}/rotate`),
  };
}

describeMasterKey('vaultKms', async () => ({
  ...(await masterKey()),
  other: (await masterKey()).key,
}));

describe('vaultKms', () => {
  test.each([
    ['is missing', null],
    ["is RSA, which could not be bound to a ring's name", { type: 'rsa-2048' }],
  ])('refuses a key that %s', async (_, settings) => {
    const { key } = await masterKey(settings);
    await expect(key.wrap(randomBytes(32), 'a')).rejects.toThrow('Check that the key exists');
  });

  test('does not call a missing key a wrong one', async () => {
    const wrapped = await (await masterKey()).key.wrap(randomBytes(32), 'a');
    await expect((await masterKey(null)).key.unwrap(wrapped, 'a')).rejects.toThrow('not found');
  });
});
