import { randomBytes, randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { CoreV1Api, KubeConfig } from '@kubernetes/client-node';
import { awsSecretsStore } from 'nestjs-jwks-rotation/aws';
import * as azure from 'nestjs-jwks-rotation/azure';
import * as gcp from 'nestjs-jwks-rotation/gcp';
import { kubernetesStore } from 'nestjs-jwks-rotation/kubernetes';
import { describeKeyStore } from 'nestjs-jwks-rotation/testing';
import { vaultStore } from 'nestjs-jwks-rotation/vault';
import { logs, outcome, startApp, tempFolder, until } from '../../support/app.js';
import { startProcess } from '../../support/processes.js';
import { STORES } from './clients.js';
import { fakeAws } from './fakes/aws.js';
import { fakeKeyVault, startAzurite } from './fakes/azure.js';
import { fakeGcp } from './fakes/gcp.js';
import { fakeKubernetes } from './fakes/kubernetes.js';
import { fakeVault } from './fakes/vault.js';

const NO_METADATA = { METADATA_SERVER_DETECTION: 'none', no_proxy: '127.0.0.1' };
Object.assign(process.env, NO_METADATA);

let azurite;
beforeAll(async () => (azurite = await startAzurite()));
afterAll(() => azurite.stop());

/** Each gives its fake, a store here, and the options and environment of a store in another process. */
const SERVICES: Record<string, () => Promise<any>> = {
  async aws() {
    const fake = await fakeAws();
    const another = () => awsSecretsStore({ client: fake.client });
    return {
      fake,
      another,
      store: another(),
      options: { store: 'aws-secrets://jwks?region=us-east-1' },
      env: fake.env,
    };
  },
  async gcp() {
    const fake = await fakeGcp();
    const place = { port: Number(new URL(fake.url).port) };
    const another = () => STORES.gcp(gcp, place);
    return { fake, another, store: await another(), options: { cloud: ['gcp', place] } };
  },
  async azure() {
    const fake = await fakeKeyVault();
    const place = { url: fake.url, connection: azurite.connection, name: randomUUID() };
    return {
      fake,
      place,
      store: await STORES.azure(azure, place),
      options: { cloud: ['azure', place] },
    };
  },
  async vault() {
    const fake = await fakeVault();
    const another = () => vaultStore({ address: fake.url, token: 'dummy' });
    return {
      fake,
      another,
      store: another(),
      options: { store: 'vault:///secret/jwks' },
      env: { VAULT_ADDR: fake.url, VAULT_TOKEN: 'dummy' },
    };
  },
  async kubernetes() {
    const fake = await fakeKubernetes();
    const config = new KubeConfig();
    config.loadFromFile(fake.env.KUBECONFIG);
    const another = () =>
      kubernetesStore({ namespace: 'ns', client: config.makeApiClient(CoreV1Api) });
    return {
      fake,
      another,
      store: another(),
      options: { store: 'kubernetes://ns' },
      env: fake.env,
    };
  },
};

const document = (revision) => ({ revision, keys: [] });

/** Returns a function that puts the fake's secrets back as they are now. */
function backUp({ secrets }) {
  const backup = deserialize(serialize(secrets));
  return () => {
    secrets.clear();
    for (const [name, secret] of backup) secrets.set(name, secret);
  };
}

// Azure's pointers are in Azurite, which has no restore.
describe.each(['aws', 'gcp', 'vault', 'kubernetes'])('%s, restored from a backup', (name) => {
  test.each(['is empty', 'is older'])('that %s, takes a revocation at once', async (kind) => {
    const { store, another, fake } = await SERVICES[name]();
    const empty = backUp(fake);
    const { jwks } = await startApp({ store, secrets: false });
    const restore = kind === 'is empty' ? empty : backUp(fake);
    await jwks.rotateKeys();
    const token = await jwks.sign({});
    restore();
    await jwks.revokeKey();
    fake.lateEvery = 0;
    const started = await startApp({ store: await another(), secrets: false, role: 'follow' });
    expect(await outcome(started.jwks.verify(token))).toBe('TOKEN_REVOKED');
  });

  test.each([1, 3])(
    'shows a revocation that follows, though the restore undid %d writes',
    async (writes) => {
      const { store, another, fake } = await SERVICES[name]();
      fake.lateEvery = 0;
      const { jwks } = await startApp({ store, secrets: false });
      const [token, restore] = [await jwks.sign({}), backUp(fake)];
      for (let count = 0; count < writes; count++) await jwks.rotateKeys();
      restore();
      await (await startApp({ store: await another(), secrets: false })).jwks.revokeKey();
      await jwks.rotateKeys();
      expect(await outcome(jwks.verify(token))).toBe('TOKEN_REVOKED');
    },
  );
});

test.each(['aws', 'gcp'])('%s: a late read is not taken for a restore', async (name) => {
  const { jwks } = await startApp({ store: (await SERVICES[name]()).store, secrets: false });
  for (let count = 0; count < 24; count++) await jwks.revokeKey();
  expect(logs.warn).toEqual([]);
});

describe.each(Object.entries(SERVICES))('%s', (name, start) => {
  describeKeyStore(name, async () => (await start()).store);

  test('three replicas share one key with no master key, through rotations, a kill and a revocation', async () => {
    const { options, env } = await start();
    const add = () =>
      startProcess({ ...options, refreshInterval: 500 }, { env: { ...NO_METADATA, ...env } });
    const replicas = await Promise.all([add(), add(), add()]);
    const each = (...call: [string, ...any]) =>
      Promise.all(replicas.map((replica) => replica.call(...call)));
    expect(new Set(await each('jwks.kid')).size).toBe(1);
    const pairs = [];
    for (let round = 0; round < 6; round++) {
      const { call, kill } = replicas[round % 3];
      await Promise.all([call('jwks.rotateKeys'), call('secrets.rotateSecrets', 'access_token')]);
      pairs.push(...(await each('test.signPairs', 5)).flat());
      if (round === 2) replicas[2] = await kill().then(add);
      expect(new Set((await each('test.verifyPairs', pairs)).flat())).toEqual(new Set(['valid']));
    }
    await replicas[0].call('jwks.revokeAllKeys');
    for (const { call } of replicas) {
      expect((await call('test.refusal', pairs[0][0])).code).toBe('TOKEN_REVOKED');
    }
  }, 120_000);

  test('says when a ring is too large, and shows none of it', async () => {
    const { store } = await start();
    await expect(
      store.write(
        'big',
        { keys: [{ secret: randomBytes(2 ** 20).toString('base64') }] },
        undefined,
      ),
    ).rejects.toThrow(/^the ring is over the \d+ bytes.{0,150}$/);
  });
});

test('RSA keys and a full history fit the smallest store, which is read only when its pointer moves', async () => {
  const { store, fake } = await SERVICES.azure();
  const { jwks } = await startApp({ store, algorithm: 'RS256', secrets: false });
  for (let count = 0; count < 22; count++) await jwks.revokeKey();
  for (let count = 0; count < 4; count++) await jwks.rotateKeys();
  expect(jwks.listKeys()).toHaveLength(26);
  fake.requests.length = 0;
  await store.read('jwks');
  expect(fake.requests).toEqual([]);
});

test('azure: a missing container is an error, and not an empty store', async () => {
  const { place } = await SERVICES.azure();
  await expect(
    (await STORES.azure(azure, { ...place, name: 'missing' })).read('jwks'),
  ).rejects.toThrow('container does not exist');
});

describe('aws', () => {
  test('knows its own write when the reply was lost', async () => {
    const { store, fake } = await SERVICES.aws();
    fake.lateEvery = 0;
    await store.write('a', document(1), undefined);
    fake.losesReplyOf = 'UpdateSecretVersionStage';
    expect(await store.write('a', document(2), (await store.read('a')).version)).toBe(true);
  });

  test('fills a secret that was made without a value, once', async () => {
    const { store, fake } = await SERVICES.aws();
    fake.operations.CreateSecret({ Name: 'jwks/a' });
    const results = await Promise.all(
      [1, 2, 3].map((revision) => store.write('a', document(revision), undefined)),
    );
    expect(results.filter(Boolean)).toHaveLength(1);
  });

  test('does not take a secret that is marked for deletion for a missing one', async () => {
    const { store, fake } = await SERVICES.aws();
    await store.write('a', document(1), undefined);
    fake.secrets.get('jwks/a').isDeleted = true;
    await expect(store.read('a')).rejects.toThrow('marked for deletion');
  });
});

test('gcp: keeps two versions, however many writes win or lose', async () => {
  const { store, fake } = await SERVICES.gcp();
  fake.throttleEvery = 0;
  for (let revision = 1; revision < 6; revision++) {
    const version = (await store.read('a'))?.version;
    await Promise.all([1, 2, 3].map(() => store.write('a', document(revision), version)));
  }
  expect([...fake.secrets.values()][0].versions.filter(Boolean)).toHaveLength(2);
});

describe('vault', () => {
  test('logs in with the pod token, and again with a new one when the login runs out', async () => {
    const fake = await fakeVault();
    const tokenFile = join(tempFolder(), 'token');
    const store = vaultStore({ address: fake.url, role: 'app', tokenFile, namespace: 'team' });
    for (const token of ['first', 'second']) {
      writeFileSync(tokenFile, `${(fake.podToken = token)}\n`);
      fake.tokens.clear();
      expect(await store.write(token, document(1), undefined)).toBe(true);
    }
    expect(fake.requests.at(-1).headers['x-vault-namespace']).toBe('team');
  });

  test('takes neither a deleted version nor a wrong mount for a missing ring', async () => {
    const { store, fake } = await SERVICES.vault();
    await store.write('a', document(1), undefined);
    fake.secrets.get('/v1/secret/data/jwks/a').data = null;
    await expect(store.read('a')).rejects.toThrow('Undelete it');
    await expect(
      vaultStore({ address: fake.url, token: 'dummy', mount: 'kv' }).read('a'),
    ).rejects.toThrow('no handler for route');
  });
});

test('kubernetes: keeps what others put in the Secret', async () => {
  const { store, fake } = await SERVICES.kubernetes();
  const { jwks } = await startApp({ store, secrets: false });
  const secret = () => [...fake.secrets.values()][0];
  Object.assign(secret().metadata, { annotations: { owner: 'team' } });
  secret().data.note = btoa('kept');
  await until(() => jwks.rotateKeys());
  expect(secret()).toMatchObject({
    metadata: { annotations: { owner: 'team' } },
    data: { note: btoa('kept') },
  });
  expect(await outcome(jwks.verify(await jwks.sign({})))).toBe('valid');
});

test.each([
  ['gcp-secrets://', 'Use gcp-secrets://<project>'],
  ['azure-keyvault://vault', 'give vault and container'],
  ['kubernetes://', 'Use kubernetes://<namespace>'],
  ['aws-secrets://a?regoin=x', 'Did you mean "region"?'],
  ['vault://?address=http://vault.invalid', 'must be an https:// URL'],
])('the URL %s is refused before any call', async (store, message) => {
  await expect(startApp({ store })).rejects.toThrow(message);
});
