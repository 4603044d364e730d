import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect, promisify } from 'node:util';
import { jest } from '@jest/globals';
import { vaultStore } from 'nestjs-jwks-rotation/vault';
import { logs, onCleanUp, outcome, startApp, tempFolder, until } from '../../support/app.js';
import { jwksCommand } from '../../support/cli.js';
import { HOUR, MINUTE, setTime, useFakeClock } from '../../support/clock.js';
import { serve } from '../../support/http.js';
import { startKubernetes } from '../../support/kubernetes.js';
import { sparePort } from '../../support/servers.js';
import { startVault } from '../../support/vault.js';
import { describeCloud, document, documentNear } from './describe-cloud.js';
import { vaultPolicies } from './printed.js';

let vault, prefix;
beforeAll(async () => (vault = await startVault()), 120_000);
afterAll(() => vault.remove());
beforeEach(() => void (prefix = randomUUID()));

function open(options) {
  const store = vaultStore({ address: vault.url, prefix, ...options });
  onCleanUp(() => store.close());
  return store;
}

async function start({ policy = vaultPolicies(prefix).writer, ...request }: any = {}) {
  const token = await vault.tokenWith(policy, request);
  const options = { store: `vault:///secret/${prefix}` };
  const env = { VAULT_ADDR: vault.url, VAULT_TOKEN: token };
  const run = (...args) => jwksCommand(args, { ...env, JWKS_STORE: options.store });
  return { token, store: open({ token }), another: () => open({ token }), options, env, run };
}

const stored = async (ring) => (await vault.call('GET', `secret/data/${prefix}/${ring}`)).data;
const lookUp = async (token) => (await vault.call('POST', 'auth/token/lookup', { token })).data;

describeCloud('vault', start, (ring) =>
  stored(ring).then(
    vault.backUp,
    () => () => vault.call('DELETE', `secret/metadata/${prefix}/${ring}`),
  ),
);

test('sees "jwks revoke" after a snapshot is restored, though the version number repeats', async () => {
  const { store, run } = await start();
  const { jwks } = await startApp({ store, secrets: false });
  const [kid, token, restore] = [jwks.kid, await jwks.sign({}), await vault.backUp()];
  await jwks.rotateKeys();
  const { version } = (await stored('jwks')).metadata;
  await restore();
  expect(await run('revoke', kid, '--yes')).toMatchObject({ code: 0 });
  expect((await stored('jwks')).metadata.version).toBe(version);
  await jwks.rotateKeys();
  expect(await outcome(jwks.verify(token))).toBe('TOKEN_REVOKED');
  expect(JSON.parse((await stored('jwks')).data.ring).keys).toContainEqual(
    expect.objectContaining({ kid, status: 'revoked' }),
  );
});

describe('policies', () => {
  test("a follower's lets it sign and hear of a revocation, and write nothing", async () => {
    const writer = await startApp({ store: (await start()).store });
    const { store, run } = await start({ policy: vaultPolicies(prefix).follower });
    const { jwks } = await startApp({ store, role: 'follow', refreshInterval: 200 });
    const token = await jwks.sign({});
    expect(await outcome(writer.jwks.verify(token))).toBe('valid');
    expect((await run('rotate')).stderr).toMatch(
      `Vault: HTTP 403 for POST secret/data/${prefix}/jwks: permission denied.`,
    );
    await writer.jwks.revokeKey();
    await until(async () => expect(await outcome(jwks.verify(token))).toBe('TOKEN_REVOKED'));
  });

  test("the last release's is enough, though it allows no renewal", async () => {
    const policy = `path "secret/data/${prefix}/*" { capabilities = ["read", "create", "update"] }`;
    const { store, run } = await start({ policy });
    const { jwks } = await startApp({ store });
    const token = await jwks.sign({});
    expect(await run('revoke', jwks.kid, '--yes')).toMatchObject({ code: 0, stderr: '' });
    await jwks.rotateKeys();
    expect(await outcome(jwks.verify(token))).toBe('TOKEN_REVOKED');
    expect([logs.warn, logs.error]).toEqual([[], []]);
  });
});

describe('a token', () => {
  test('is renewed between calls, until the store is closed', async () => {
    const [used, closed] = [await start({ period: '4s' }), await start({ period: '4s' })];
    await Promise.all([used.store.read('a'), closed.store.read('a')]);
    await closed.store.close();
    // Vault's own clock ends a token.
    await sleep(7000);
    expect(await used.store.write('a', document(1), undefined)).toBe(true);
    const error = await closed.store.read('a').catch((thrown) => thrown);
    expect(error.message).toMatch(/^Vault: HTTP 403.*invalid token.*has expired or was revoked/);
    expect(inspect([error, closed.store], { depth: null })).not.toContain(closed.token);
  });

  test('is renewed without keeping the process alive', async () => {
    const { token, env } = await start({ period: '1h' });
    const script = `const { vaultStore } = await import('nestjs-jwks-rotation/vault');
      await vaultStore({ prefix: '${prefix}' }).read('a');`;
    await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], {
      env,
      timeout: 30_000,
    });
    expect(await lookUp(token)).toHaveProperty('last_renewal_time');
  });

  test('is renewed by the next call of a process that was frozen', async () => {
    const { token, store } = await start({ period: '1h' });
    const renewedAt = async () => (await lookUp(token)).last_renewal ?? Promise.reject();
    useFakeClock(Date.now());
    await store.read('a');
    const first = await until(renewedAt);
    await until(async () => {
      setTime(Date.now() + HOUR / 2);
      await store.read('a');
      expect(await renewedAt()).not.toBe(first);
    }, 500);
  });

  test("in an agent's file is read again, and a bad file is not shown", async () => {
    const tokenFile = join(tempFolder(), 'token');
    const store = open({ tokenFile });
    await expect(store.read('a')).rejects.toThrow(/^Vault: .*tokenFile.*ENOENT/);
    for (const ring of ['a', 'b']) {
      const { token } = await start();
      writeFileSync(tokenFile, `${token}\r\n`);
      expect(await store.write(ring, document(1), undefined)).toBe(true);
      await vault.call('POST', 'auth/token/revoke', { token });
    }
    for (const text of ['', 'hvs.first\nhvs.second', '{"token":"hvs.wrapped"}']) {
      writeFileSync(tokenFile, text);
      await expect(store.read('a')).rejects.toThrow(/^Vault: (?!.*hvs).*one plain token/s);
    }
  });

  test.each([
    [{ tokenFile: '/nowhere' }, 'vaultStore.tokenFile is ignored'],
    [{ authMount: 'cluster' }, 'vaultStore.authMount is ignored'],
  ])('is used in spite of %j, with a warning', async (more, warning) => {
    await startApp({ store: open({ token: (await start()).token, ...more }), secrets: false });
    expect(logs.warn).toEqual([expect.stringContaining(warning)]);
  });
});

describe('Kubernetes auth', () => {
  let cluster, tokenFile;
  beforeAll(async () => {
    cluster = await startKubernetes();
    await vault.call('POST', 'sys/auth/kubernetes', { type: 'kubernetes' });
    await vault.call('POST', 'auth/kubernetes/config', {
      kubernetes_host: cluster.url,
      kubernetes_ca_cert: cluster.ca,
      token_reviewer_jwt: 'admin',
      disable_local_ca_jwt: true,
    });
  }, 120_000);
  afterAll(() => cluster.remove());

  const mountToken = async () => writeFileSync(tokenFile, await cluster.tokenOf('default', prefix));
  async function setRole(policy) {
    const name = randomUUID();
    await vault.call('PUT', `sys/policies/acl/${name}`, { policy });
    await vault.call('POST', `auth/kubernetes/role/${prefix}`, {
      bound_service_account_names: prefix,
      bound_service_account_namespaces: 'default',
      token_policies: name,
      token_no_default_policy: true,
      token_ttl: '1h',
    });
  }
  async function logIn(kind) {
    tokenFile = join(tempFolder(), 'token');
    await Promise.all([mountToken(), setRole(vaultPolicies(prefix)[kind])]);
    return open({ role: prefix, tokenFile });
  }
  const endLogins = () => vault.call('PUT', 'sys/leases/revoke-prefix/auth/kubernetes/login');
  const logins = async () =>
    (await vault.call('LIST', 'sys/leases/lookup/auth/kubernetes/login')).data.keys.length;
  beforeEach(endLogins);

  test("logs in once, and again with the pod's new token when that login has ended", async () => {
    const { jwks } = await startApp({ store: await logIn('writer') });
    expect(await logins()).toBe(1);
    await cluster.call('DELETE', `/api/v1/namespaces/default/serviceaccounts/${prefix}`);
    await mountToken();
    for (let round = 0; round < 2; round++) {
      await endLogins();
      await jwks.rotateKeys();
      expect(await logins()).toBe(1);
    }
  });

  test('piles up no tokens while the policy refuses, and takes up a mended role', async () => {
    const store = await logIn('follower');
    useFakeClock(Date.now());
    for (let minute = 0; minute < 30; minute++) {
      expect(await store.read('a')).toBeUndefined();
      await expect(store.write('a', document(1), undefined)).rejects.toThrow('permission denied');
      setTime(Date.now() + MINUTE);
    }
    expect(await logins()).toBeLessThanOrEqual(6);
    await setRole(vaultPolicies(prefix).writer);
    setTime(Date.now() + HOUR);
    expect(await store.write('a', document(1), undefined)).toBe(true);
  });

  test('logs in at once when a login ends that its policy had refused', async () => {
    const store = await logIn('follower');
    await expect(store.write('a', document(1), undefined)).rejects.toThrow('permission denied');
    await endLogins();
    expect(await store.read('a')).toBeUndefined();
  });

  test('says when the login is refused, and shows no token', async () => {
    const store = await logIn('writer');
    const other = await cluster.tokenOf('default', 'other');
    writeFileSync(tokenFile, other);
    const { message } = await store.read('a').catch((error) => error);
    expect(message).toMatch(/^Vault: HTTP 403 for POST auth\/kubernetes\/login: .*not authorized/);
    expect(message).not.toContain(other);
  });
});

describe('mounts', () => {
  test('KV version 1 is refused, empty or not, and nothing is written', async () => {
    await vault.call('POST', 'sys/mounts/old', { type: 'kv' });
    const { token } = await start({ policy: vaultPolicies(prefix, 'old').writer });
    const starting = () => startApp({ store: open({ token, mount: 'old' }), secrets: false });
    await expect(starting()).rejects.toThrow('Vault: the mount "old" is not KV version 2');
    await expect(vault.call('LIST', 'old/')).rejects.toThrow('404');
    // What the last release left there.
    const left = { options: { cas: 0 }, data: { ring: '{"keys":[]}' } };
    await vault.call('POST', `old/data/${prefix}/jwks`, left);
    await expect(starting()).rejects.toThrow('Vault: the mount "old" is not KV version 2');
    expect((await vault.call('GET', `old/data/${prefix}/jwks`)).data).toEqual(left);
  });

  test('one with a slash works, and a prefix stays text', async () => {
    await vault.call('POST', 'sys/mounts/team/kv', { type: 'kv', options: { version: '2' } });
    await until(() => vault.call('GET', 'team/kv/config'));
    const { token } = await start({ policy: vaultPolicies('a?b#c', 'team/kv').writer });
    const query = new URLSearchParams({ address: vault.url, token, prefix: 'a?b#c' });
    await startApp({ store: `vault://?mount=team/kv&${query}`, secrets: false });
    expect((await vault.call('LIST', 'team/kv/metadata/')).data.keys).toEqual(['a?b#c/']);
  });

  test("a wrong mount, a deleted version and another's secret are not a missing ring", async () => {
    const { token } = await start({ policy: vaultPolicies(prefix, 'typo').writer });
    await expect(open({ token, mount: 'typo' }).read('a')).rejects.toThrow(
      /no handler for route.* Correct the mount, .*vault secrets enable/,
    );
    const { store } = await start();
    await store.write('a', document(1), undefined);
    await vault.call('DELETE', `secret/data/${prefix}/a`);
    await expect(store.read('a')).rejects.toThrow('Undelete it');
    await vault.call('POST', `secret/data/${prefix}/b`, { data: { password: 'theirs' } });
    await expect(store.read('b')).rejects.toThrow('has no field "ring"');
  });
});

describe('a Vault that', () => {
  async function limitRate(interval) {
    await vault.call('POST', 'sys/quotas/config', { enable_rate_limit_response_headers: true });
    const quota = `sys/quotas/rate-limit/${prefix}`;
    await vault.call('POST', quota, { path: `secret/data/${prefix}/*`, rate: 1, interval });
    onCleanUp(() => vault.call('DELETE', quota));
  }

  test('limits the rate is waited for', async () => {
    const { store } = await start();
    await limitRate('3s');
    const { jwks } = await startApp({ store, secrets: false, role: 'follow' });
    expect(await store.write('jwks', document(1), undefined)).toBe(true);
    expect(jwks.listKeys()).toEqual([]);
  });

  test('asks for a longer wait than a call has is reported at once', async () => {
    const { store } = await start();
    await limitRate('10m');
    await store.read('a');
    await expect(store.read('a')).rejects.toThrow(/^Vault: HTTP 429.*rate limit.*wait \d+ s/);
  });

  test('is sealed stops a start and a rotation, and no request', async () => {
    const { store, another } = await start();
    const { jwks } = await startApp({ store, secrets: false });
    const before = await stored('jwks');
    await vault.call('PUT', 'sys/seal');
    try {
      await expect(jwks.rotateKeys()).rejects.toThrow(/Vault: HTTP 503.*Vault is sealed/);
      await expect(startApp({ store: another() })).rejects.toThrow('Vault is sealed');
      expect(await outcome(jwks.verify(await jwks.sign({})))).toBe('valid');
    } finally {
      await vault.unseal();
    }
    expect(await stored('jwks')).toEqual(before);
  });

  test('takes only small requests says so, and keeps the ring', async () => {
    const { store, token } = await start();
    await store.write('a', document(1), undefined);
    const [before, large] = [await store.read('a'), documentNear(store.limits.maxBytes)];
    await expect(
      open({ token, address: vault.narrowUrl }).write('a', large, before.version),
    ).rejects.toThrow(/^Vault: HTTP \d+ for POST .{0,200}too large.{0,100}$/);
    expect(await store.read('a')).toEqual(before);
    expect(await store.write('a', large, before.version)).toBe(true);
  });

  test('is down is named', async () => {
    const address = `http://127.0.0.1:${await sparePort()}`;
    await expect(open({ address, token: 'dummy' }).read('a')).rejects.toThrow(
      `Vault: no answer from ${address} (connect ECONNREFUSED`,
    );
  });
});

// What one healthy node of the free edition cannot show.
describe('on a stub', () => {
  const RING = { data: { data: { ring: '{"keys":[]}' }, metadata: { version: 1 } } };
  const isRenewal = ({ url }) => url.endsWith('renew-self');
  async function stub(handle, options = {}, renew: any = () => ({})) {
    const server = await serve((request, response) =>
      (isRenewal(request) ? renew : handle)(response),
    );
    return { ...server, store: open({ address: server.url, token: 'dummy', ...options }) };
  }

  test('sends the namespace, and waits for a node that is behind', async () => {
    let calls = 0;
    const { store, requests } = await stub(
      (response) => (++calls < 3 ? response.writeHead(412).end('{"errors":[]}') : RING),
      { namespace: 'team' },
    );
    expect(await store.read('a')).toMatchObject({ version: '1' });
    expect(new Set(requests.map(({ headers }) => headers['x-vault-namespace']))).toEqual(
      new Set(['team']),
    );
  });

  test.each([503, 404, 408, 307])('tries a renewal again that got %d', async (status) => {
    let renewals = 0;
    const renew = (response) => (++renewals > 1 ? {} : response.writeHead(status).end('{}'));
    const { store } = await stub(() => RING, {}, renew);
    await store.read('a');
    await until(() => expect(renewals).toBe(2));
  });

  test('says so when an https address leads to plain HTTP', async () => {
    const { url } = await stub(() => RING);
    const store = open({ address: url.replace('http', 'https'), token: 'dummy' });
    await expect(store.read('a')).rejects.toThrow('does not speak TLS');
  });

  test('gives up on a silent server, and hangs up', async () => {
    let isOpen;
    const { store } = await stub((response) => {
      isOpen = true;
      response.on('close', () => (isOpen = false)).write('{');
    });
    useFakeClock();
    const reading = store.read('a').catch((error) => error.message);
    await until(() => expect(isOpen).toBe(true));
    jest.advanceTimersByTime(15_000);
    expect(await reading).toBe('Vault: no answer within 15 s.');
    await until(() => expect(isOpen).toBe(false));
  });

  test.each([
    [307, '', 'HTTP 307'],
    [404, '{"message":"no route"}', 'HTTP 404'],
    [200, '<html>', "HTTP 200 for GET .*not Vault's"],
    [200, 'null', "HTTP 200 for GET .*not Vault's"],
  ])("takes a proxy's %d %s for a failure", async (status, body, message) => {
    const { store, requests } = await stub((response) =>
      response.writeHead(status, { location: '/elsewhere' }).end(body),
    );
    await expect(store.read('a')).rejects.toThrow(new RegExp(`^Vault: ${message}`));
    expect(requests.filter((request) => !isRenewal(request))).toHaveLength(1);
  });
});

test.each([
  ['vault://?address=http://vault.invalid', 'must be an https:// URL'],
  ['vault://?address=http://127.0.0.1:1', 'set VAULT_TOKEN'],
  ['vault://?address=http://127.0.0.1:1&token=hvs.a%0Ahvs.b', /^(?!.*hvs).*token: .*line break/s],
])('the URL %s is refused before any call', async (store, message) => {
  await expect(startApp({ store })).rejects.toThrow(message);
});
