// Here and not in the main suite, since they start the command many times.
import { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { issuerOf, KEY, NEW_KEY } from '../features/tenants/start.js';
import { outcome, startApp } from '../support/app.js';
import { fakeProvider } from '../support/fake-provider.js';
import { answers, decrypt, inApp, placeAt, remove, REVOKED, withTenants } from './tenant-places.js';

describe('--tenant', () => {
  test("changes that tenant's rings, and no other file", async () => {
    const place = await withTenants();
    const before = place.contents();
    const acme = (...args) => place.json(...args, '--tenant', 'acme');
    const { events } = await acme('rotate', '--all');
    const old = events.find(({ ring, type }) => ring.endsWith('.data') && /deprecated/.test(type));
    expect(await acme('destroy', old.kid, '--yes')).not.toHaveProperty('error');
    expect((await acme('revoke', '--all', '--yes')).refused).toMatchObject([
      { ring: 'tenant.acme.1', kids: expect.arrayContaining([place.kids.acme]) },
    ]);
    const changed = Object.entries(place.contents()).filter(([path, is]) => before[path] !== is);
    expect(changed.map(([path]) => path).sort()).toEqual(['acme.1.data', 'acme.1'].map(place.ring));
    await inApp(place, async (app) => {
      expect(await app.guard(place.tokens.acme)).toBe(REVOKED);
      expect(await outcome(decrypt(app, 'acme', place.values.acme))).toBe('KEY_DESTROYED');
    });
  });

  test("signs and inspects with the tenant's issuer, never the app's", async () => {
    const place = await withTenants();
    const run = (...args) => place.runWith({ JWKS_ISSUER: 'https://own.example.com' }, ...args);
    const [signed, ...others] = await Promise.all([
      run('sign', '--tenant', 'acme', '--issuer', issuerOf('acme')),
      run('sign', '--tenant', 'acme'),
      run('inspect', place.tokens.acme, '--tenant', 'acme'),
      run('inspect', place.tokens.acme, '--tenant', 'beta'),
      run('inspect', place.tokens.acme),
    ]);
    expect(others).toMatchObject([
      { code: 2, stderr: expect.stringContaining('--issuer') },
      { code: 0 },
      { code: 1 },
      { code: 1, stdout: expect.stringContaining('add --tenant') },
    ]);
    expect(await answers(place, [signed.stdout.trim()])).toEqual(['valid']);
  });
});

test('doctor names the tenants that reseal must move, and reseal notes only a whole move', async () => {
  const ids = Array.from({ length: 13 }, (_, index) => `t${index + 10}`);
  const place = await withTenants(ids);
  const run = (...args) => place.runWith({ JWKS_MASTER_KEY: `${NEW_KEY},${KEY}` }, ...args);
  const state = () => Object.entries(place.contents()).filter(([path]) => path.includes('/state/'));
  const [backup, before] = [place.backUp(), state()];
  rmSync(place.ring('t21.1.data'));
  writeFileSync(place.ring('t22.1'), 'damaged');
  const [doctor, status] = await Promise.all([run('doctor', '--json'), place.json('status')]);
  expect(status.tenants).toBe(13);
  expect(JSON.parse(doctor.stdout).checks.at(-1)).toEqual({
    name: 'tenants',
    ok: false,
    message: expect.stringMatching(
      /Lost: 1 tenant \(t21\).*Unreadable: 1 tenant \(t22\).*old master key: 13 tenants \((t\d+, ){9}t\d+ and 3 more\)/,
    ),
  });
  expect(await run('reseal')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('Not resealed: 2 tenants (t21, t22)'),
  });
  expect(state()).toEqual(before);

  for (const ring of ['t21.1.data', 't22.1']) cpSync(backup.ring(ring), place.ring(ring));
  expect(await run('reseal')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('misses every revocation'),
  });
  expect(state()).not.toEqual(before);
  const app = await place.start({ masterKey: NEW_KEY });
  for (const id of ids) expect(await decrypt(app, id, place.values[id])).toBe(id);
});

test("an idle tenant's late rotation is no fault", async () => {
  const place = placeAt();
  jest.useFakeTimers({ now: Date.now() - 20 * 86_400_000, advanceTimers: true });
  await inApp(place, (app) => app.tenants.create('acme')).finally(() => jest.useRealTimers());
  await inApp(place, () => undefined);
  const [all, one, status] = await Promise.all([
    place.run('doctor'),
    place.run('doctor', '--tenant', 'acme'),
    place.run('status', '--check', '--tenant', 'acme'),
  ]);
  expect([all.code, one.code, status.code]).toEqual([0, 0, 0]);
  expect(status.stdout).toMatch(/next rotation .* ago/);
});

describe('copy', () => {
  test("joins both stores' tenants, and what either has removed stays removed", async () => {
    const source = await withTenants(['acme', 'beta', 'cora', 'dune']);
    const target = placeAt();
    expect((await source.json('copy', '--to', target.url)).tenants.copied).toBe(4);
    await inApp(source, async ({ tenants }) => {
      for (const id of ['beta', 'dune']) await tenants.remove(id, { confirm: id });
      await tenants.create('dune');
    });
    await inApp(target, async ({ tenants }) => {
      await tenants.remove('cora', { confirm: 'cora' });
      await tenants.create('echo');
    });
    rmSync(target.ring('cora.1.data'));
    const before = target.contents();
    await source.run('copy', '--to', target.url, '--dry-run');
    expect(target.contents()).toEqual(before);

    expect((await source.run('copy', '--to', target.url)).code).toBe(0);
    for (const id of ['beta', 'cora', 'dune']) {
      expect(JSON.parse(readFileSync(target.ring(`${id}.1.data`), 'utf8')).closed).toBe(true);
    }
    const app = await target.start();
    expect(await app.tenants.list()).toEqual(['acme', 'dune', 'echo']);
    const results = await Promise.all(Object.values(source.tokens).map((each) => app.guard(each)));
    expect(results.map((each) => each === 'valid')).toEqual([true, false, false, false]);
    expect(await decrypt(app, 'acme', source.values.acme)).toBe('acme');
  });

  test('restores a lost ring, of one tenant or of all, and forget gives one up', async () => {
    const place = await withTenants(['acme', 'beta', 'cora']);
    const backup = place.backUp();
    for (const ring of ['acme.1', 'beta.1.data']) rmSync(place.ring(ring));
    const restored = (id) => ({
      code: 0,
      stderr: expect.stringContaining(`Restored as of the backup: 1 tenant (${id})`),
    });
    expect(await backup.run('copy', '--to', place.url, '--tenant', 'acme')).toMatchObject(
      restored('acme'),
    );
    expect(await backup.run('copy', '--to', place.url)).toMatchObject(restored('beta'));
    rmSync(place.ring('cora.1.data'));
    expect((await place.run('forget', 'data.keys', '--tenant', 'cora', '--yes')).code).toBe(0);
    const app = await place.start();
    expect(await app.guard(place.tokens.acme)).toBe('valid');
    expect(await decrypt(app, 'beta', place.values.beta)).toBe('beta');
    expect(await decrypt(app, 'cora', await (await app.tenants.get('cora')).encrypt('x'))).toBe(
      'x',
    );
  });

  test.each([false, true])(
    "does not end another app's tenant of the same id (list apart: %s)",
    async (isApart) => {
      const list = isApart ? { store: placeAt().url } : {};
      const [source, target] = [await withTenants(['acme']), await withTenants(['acme'], list)];
      await remove(source, 'acme');
      expect(await source.run('copy', '--to', target.url, '--merge')).toMatchObject({
        code: 3,
        stderr: expect.stringContaining('with other keys'),
      });
      expect(await answers(target, target.tokens)).toEqual(['valid']);
    },
  );

  test('a list in a store of its own is named with --state, and copied by its URL', async () => {
    const [list, newList] = [placeAt(), placeAt()];
    const source = await withTenants(['acme'], { store: list.url });
    const target = placeAt(undefined, { store: newList.url });
    expect((await source.json('copy', '--to', target.url)).error).toMatch(/No tenant.*--state/);
    const results = await Promise.all([
      source.run('copy', '--to', target.url, '--state', list.url),
      list.run('copy', '--to', newList.url),
    ]);
    expect(results).toMatchObject([{ code: 0 }, { code: 0 }]);
    expect(await answers(target, source.tokens)).toEqual(['valid']);
  });
});

test('a lost list stays a fault, whatever the app writes, until it is given up', async () => {
  const place = await withTenants();
  rmSync(join(place.folder, 'state'), { recursive: true });
  await inApp(place, ({ tenants }) => tenants.create('acme'));
  expect(await place.run('revoke', '--all', '--yes')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('forget tenants.list'),
  });
  expect((await place.run('forget', 'tenants.list', '--yes')).code).toBe(0);
  expect((await place.run('doctor')).code).toBe(0);
});

test('tenants are found after an earlier release has dropped their mention', async () => {
  const place = placeAt();
  const options = { masterKey: undefined, keyProvider: fakeProvider(), with: [] };
  const token = await inApp(
    place,
    async (app) => (await app.tenants.create('acme')).sign({}),
    options,
  );
  const path = join(place.folder, 'metadata.json');
  writeFileSync(
    path,
    JSON.stringify({ ...JSON.parse(readFileSync(path, 'utf8')), state: undefined }),
  );
  const checked = await place.runWith({ JWKS_MASTER_KEY: undefined }, 'doctor');
  expect(checked.stdout).toContain('the rings of 1 tenant open');
  // Another feature's store must not hide a list that is beside the keys.
  const revoke = ['revoke', '--all', '--yes', '--state', placeAt().url];
  const revoked = await place.runWith({ JWKS_MASTER_KEY: undefined }, ...revoke);
  expect(revoked).toMatchObject({ code: 0, stderr: expect.stringContaining('--state is ignored') });
  expect(await answers(place, [token], options)).toEqual([REVOKED]);
});

test('a --state that is not used draws a warning', async () => {
  const place = await withTenants(['acme']);
  const { stderr } = await place.run('status', '--state', placeAt().url);
  expect(stderr).toContain('--state is ignored');
});

test('doctor tells of keys at a provider that the app has left, until a purge names them all', async () => {
  const [place, keyProvider] = [placeAt(), fakeProvider()];
  const create = ({ tenants }) => Promise.all(['acme', 'beta'].map((id) => tenants.create(id)));
  await inApp(place, create, { keyProvider });
  await inApp(place, () => {});
  const [doctor, ofTenant, dry] = await Promise.all([
    place.run('doctor'),
    place.run('doctor', '--tenant', 'acme'),
    place.json('purge', '--dry-run'),
  ]);
  expect(doctor.stdout).toMatch(/that the app has left: 2 tenants \(acme, beta\).*purge --dry-run/);
  expect(ofTenant.code).toBe(1);
  const names = [...keyProvider.keys.keys()].sort();
  expect(dry.untracked.map(({ name }) => name).sort()).toEqual(names);
  expect(dry.untracked).toContainEqual({
    ring: 'tenant.beta.1',
    name: expect.any(String),
    provider: 'Fake KMS',
  });
  const { stdout } = await place.run('purge');
  for (const name of names) expect(stdout).toContain(`${name} (Fake KMS)`);
  expect((await place.run('doctor')).code).toBe(0);
});

test('doctor names the tenants that have not moved to the provider', async () => {
  const [place, keyProvider] = [await withTenants(), fakeProvider()];
  await inApp(place, async ({ tenants }) => (await tenants.get('acme')).sign({}), { keyProvider });
  const fix = 'TenantService.get';
  expect(
    await Promise.all([place.run('doctor'), place.run('doctor', '--tenant', 'beta')]),
  ).toMatchObject([
    {
      code: 0,
      stdout: expect.stringMatching(`private keys in the store: 1 tenant \\(beta\\).*${fix}`),
    },
    { code: 0, stdout: expect.stringMatching(`private keys in the store.*${fix}`) },
  ]);
});

test("purge reaches a list that is kept apart, whatever the app's own ring has had", async () => {
  const list = placeAt().url;
  const place = placeAt(undefined, { store: list });
  await inApp(place, ({ tenants }) => tenants.create('acme'), { keyProvider: fakeProvider() });
  rmSync(join(place.folder, 'metadata.json'));
  await inApp(place, () => {}, { with: [] });
  const doctor = async () => (await place.run('doctor', '--state', list)).stdout;
  expect(await doctor()).toContain('that the app has left: 1 tenant (acme)');
  expect(await place.run('purge')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('Name that with --state'),
  });
  expect((await place.run('purge', '--state', list)).code).toBe(0);
  expect(await doctor()).not.toContain('that the app has left');
});

test('forget names the store of a list that is kept apart', async () => {
  const list = placeAt();
  const place = await withTenants(['acme'], { store: list.url });
  rmSync(join(list.folder, 'state'), { recursive: true });
  const forget = (...args) => place.run('forget', 'tenants.list', '--state', list.url, ...args);
  expect((await forget()).stderr).toContain(`list of tenants in ${list.url}?`);
  expect((await forget('--yes')).stdout).toContain(list.url);
  expect((await forget('--yes')).stderr).toContain(list.url);
});

test('a state that cannot be read never passes in silence for one without tenants', async () => {
  const [place, list] = [placeAt(), placeAt()];
  await (await startApp({ store: place.url, masterKey: KEY })).close();
  expect(await place.run('reseal')).toMatchObject({ code: 0, stderr: '' });
  for (const { folder } of [place, list]) {
    mkdirSync(join(folder, 'state'));
    symlinkSync('rows', join(folder, 'state', 'rows'));
  }
  const revoke = ['revoke', '--all', '--yes'];
  for (const [args, code, text] of [
    [revoke, 0, 'Cannot tell whether the app has tenants'],
    [['reseal'], 0, 'Cannot tell whether the app has tenants'],
    [[...revoke, '--state', list.url], 3, 'Cannot read the list of tenants'],
    [[...revoke, '--tenant', 'acme'], 3, 'Cannot read the list of tenants'],
  ] as const) {
    expect(await place.run(...args)).toMatchObject({ code, stderr: expect.stringContaining(text) });
  }
});

test("tenants' keys are not taken for abandoned after an earlier release has dropped the provider", async () => {
  const place = placeAt();
  const options = { masterKey: undefined, keyProvider: fakeProvider(), with: [] };
  await inApp(place, ({ tenants }) => tenants.create('acme'), options);
  const path = join(place.folder, 'metadata.json');
  const ring = JSON.parse(readFileSync(path, 'utf8'));
  ring.state = ring.remote = ring.policy.provider = undefined;
  writeFileSync(path, JSON.stringify(ring));
  const run = (command) => place.runWith({ JWKS_MASTER_KEY: undefined }, command);
  expect((await run('doctor')).stdout).not.toContain('that the app has left');
  expect(await run('purge')).toMatchObject({ code: 3, stderr: expect.stringContaining('Start') });
});
