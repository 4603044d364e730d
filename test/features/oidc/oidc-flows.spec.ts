import { jest } from '@jest/globals';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { memoryStore } from 'nestjs-jwks-rotation';
import { passportSecretProvider } from 'nestjs-jwks-rotation/passport';
import * as openid from 'openid-client';
import { Keyring } from '../../../lib/core/keyring.js';
import { ALGORITHMS } from '../../../lib/core/keys/algorithms.js';
import { retireAll } from '../../../lib/core/ring/lifecycle.js';
import { logs, outcome, PLATFORMS, startApp, tempFolder } from '../../support/app.js';
import { jwksCommand } from '../../support/cli.js';
import { DAY, setTime, START, useFakeClock } from '../../support/clock.js';
import { down, fakeProvider } from '../../support/fake-provider.js';
import {
  AUDIENCE,
  CALLBACK,
  client,
  ISSUER,
  OrdersController,
  printed,
  refusal,
  SECRET,
  startProvider,
  Visit,
} from '../../support/oidc.js';
import { newMasterKey, withStateFaults } from '../../support/stores.js';

const shared = () => ({ store: memoryStore(), masterKey: newMasterKey() });
const errorIn = (location) => new URL(location).searchParams.get('error');

async function visitProvider(options = {}, oidc = {}, host = {}) {
  const app = await startProvider(options, oidc, host);
  return { app, visit: await Visit.to(app) };
}

async function rowsIn(store) {
  return (await (await store.state()).listRows(undefined)).rows;
}

describe.each(PLATFORMS)('on %s', (platform) => {
  test('openid-client completes each flow', async () => {
    const app = await startProvider({ ...shared(), guard: { global: true } }, {}, { platform });
    const visit = await Visit.to(app);
    const { config } = visit;
    expect(config.serverMetadata().jwks_uri).toBe(`${ISSUER}/.well-known/jwks.json`);

    const first = await visit.login();
    expect(first.claims()).toMatchObject({ sub: 'alice', aud: 'shop', iss: ISSUER });
    expect(decodeProtectedHeader(first.access_token)).toMatchObject({
      typ: 'at+jwt',
      kid: app.jwks.kid,
    });
    const claims = {
      iss: ISSUER,
      aud: AUDIENCE,
      sub: 'alice',
      client_id: 'shop',
      scope: 'openid email orders',
    };
    expect((await app.get('/orders', first.access_token)).body).toMatchObject(claims);
    expect(await openid.fetchUserInfo(config, first.access_token, 'alice')).toEqual({
      sub: 'alice',
      email: 'alice@example.com',
    });
    const { jti, exp } = decodeJwt(first.access_token);
    expect(await openid.tokenIntrospection(config, first.access_token)).toMatchObject({
      ...claims,
      jti,
      exp,
      active: true,
    });

    await openid.tokenRevocation(config, first.access_token);
    await app.get('/orders', first.access_token).expect(401);
    expect(await openid.tokenIntrospection(config, first.access_token)).toEqual({ active: false });

    const second = await visit.refresh(first.refresh_token);
    expect(second.refresh_token).not.toBe(first.refresh_token);
    await app.get('/orders', second.access_token).expect(200);

    expect((await visit.logout(second.id_token)).location).toBe('https://shop.test/bye');
    await app.get('/orders', second.access_token).expect(401);
    expect(await refusal(visit.refresh(second.refresh_token))).toBe('invalid_grant');
    expect((await visit.authorize()).location).toMatch(/^\/login\//);

    const own = await openid.clientCredentialsGrant(config, { scope: 'orders' });
    await app.get('/orders', own.access_token).expect(200);
    expect(await openid.tokenIntrospection(config, own.access_token)).toMatchObject({
      active: true,
      sub: 'client:shop',
    });
    await openid.tokenRevocation(config, own.access_token);
    await app.get('/orders', own.access_token).expect(401);
    // Nest's parser would answer this in its own words.
    const broken = await app.http.post('/oidc/token').type('json').send('{');
    expect(broken.body.error).toBe('invalid_request');
    expect([...logs.warn, ...logs.error, ...printed]).toEqual([]);
  });

  test('URLs come from an issuer with a path, behind a proxy and beside a global prefix', async () => {
    const issuer = `${ISSUER}/api`;
    const app = await startProvider(
      { tokens: { issuer } },
      {
        loginUrl: (uid) => `/api/login/${uid}`,
        configuration: { features: { registration: { enabled: true } } },
      },
      {
        platform,
        refresh: false,
        setUp: (nest) => nest.setGlobalPrefix('api').enableCors({ origin: 'https://spa.test' }),
      },
    );
    const visit = await Visit.to(app, 'shop', issuer);
    const metadata = { ...visit.config.serverMetadata() };
    expect(metadata).toMatchObject({
      token_endpoint: `${issuer}/oidc/token`,
      jwks_uri: `${issuer}/.well-known/jwks.json`,
      response_types_supported: ['code'],
      grant_types_supported: ['authorization_code', 'refresh_token', 'client_credentials'],
    });
    expect(metadata).not.toHaveProperty('dpop_signing_alg_values_supported');
    for (const path of ['openid-configuration', 'oauth-authorization-server/api']) {
      const { body, headers } = await app.http
        .get(`/.well-known/${path}`)
        .set({ Host: 'other.test', 'X-Forwarded-Host': 'other.test' });
      expect(body).toEqual(metadata);
      expect(headers['access-control-allow-origin']).toBe('https://spa.test');
    }
    const { location } = await visit.authorize();
    const back = await visit.open((await visit.open(location, { sub: 'alice' })).location);
    await app.get('/api/orders', (await visit.exchange(back.location)).access_token).expect(200);
    expect(visit.cookies.get('oidc_session').line).toMatch(/samesite=lax; secure; httponly/);

    // A client that registers itself picks its own scopes, so it gets no token without a user.
    const entry = client(undefined, { client_secret: undefined });
    const { body } = await app.http.post('/oidc/register').send(entry).expect(201);
    const asked = await app.http
      .post('/oidc/token')
      .auth(body.client_id, body.client_secret)
      .type('form')
      .send({ grant_type: 'client_credentials', scope: 'orders' });
    expect(asked.body.error).toBe('unauthorized_client');
    expect((await visit.authorize({ client_id: body.client_id })).location).toMatch(
      /^\/api\/login/,
    );
  });
});

test("the app's own Express middleware runs first, even if it parses the body", async () => {
  const seen = [];
  const setUp = (nest) => {
    nest.useBodyParser('urlencoded', { extended: true });
    nest.use((request, _response, next) => seen.push(request.body?.grant_type) && next());
  };
  const { visit } = await visitProvider({}, {}, { setUp });
  await visit.login();
  expect(seen).toContain('authorization_code');
  expect(printed).toEqual([]);
});

test('one login spans two replicas, a rotation of both kinds of key, and a restart', async () => {
  const options = { store: `file:${tempFolder()}`, masterKey: newMasterKey() };
  const first = await startProvider(options);
  const second = await startProvider(options, {}, { platform: 'fastify' });
  const visit = await Visit.to(first);
  const { location } = await visit.authorize();

  visit.at = second;
  const asked = JSON.parse((await visit.open(location)).text);
  expect(asked).toEqual({
    uid: location.slice(7),
    clientId: 'shop',
    scopes: ['openid', 'email', 'orders'],
  });
  const resume = (await visit.open(location, { sub: 'alice' })).location;

  const { kid } = first.jwks;
  await first.jwks.rotateKeys();
  const keyring = first.app.get(Keyring);
  const cookies = keyring.rings.find(({ name }) => name === 'oidc.cookies');
  await cookies.change(retireAll, 'test');
  expect(keyring.signing.ring.known.rings).toContain('oidc.cookies');
  await first.close();
  const restarted = (visit.at = await startProvider(options));
  const callback = (await visit.open(resume)).location;

  visit.at = second;
  const tokens = await visit.exchange(callback);
  expect(decodeProtectedHeader(tokens.id_token).kid).not.toBe(kid);
  visit.at = restarted;
  await second.get('/orders', (await visit.refresh(tokens.refresh_token)).access_token).expect(200);
  expect((await visit.authorize()).location).toContain(`${CALLBACK}?code=`);
});

describe('a request is refused', () => {
  test('for a wrong verifier, client, redirect URI or resource, which spend nothing', async () => {
    const url = 'https://api.test/mcp';
    const { app, visit } = await visitProvider({ guard: { resource: { url } } });
    const callback = await visit.callback({ resource: url });
    const other = await Visit.to(app, 'other');
    const elsewhere = `https://elsewhere.test/callback${callback.search}`;
    expect(await refusal(visit.exchange(callback, {}, openid.randomPKCECodeVerifier()))).toBe(
      'invalid_grant',
    );
    expect(await refusal(other.exchange(callback, {}, visit.verifier))).toBe('invalid_grant');
    expect(await refusal(visit.exchange(elsewhere))).toBe('invalid_grant');
    expect(await refusal(visit.exchange(callback, { resource: 'https://elsewhere.test' }))).toBe(
      'invalid_target',
    );
    const tokens = await visit.exchange(callback, { resource: `${AUDIENCE}/` });
    expect(decodeJwt(tokens.access_token).aud).toBe(AUDIENCE);

    await openid.tokenRevocation(other.config, tokens.access_token);
    await openid.tokenRevocation(other.config, tokens.refresh_token);
    await app.get('/orders', tokens.access_token).expect(200);
    await openid.tokenRevocation(visit.config, tokens.refresh_token);
    await app.get('/orders', tokens.access_token).expect(401);
    expect(await refusal(visit.refresh(tokens.refresh_token))).toBe('invalid_grant');
  });

  test('at the authorization endpoint, with no redirect to a foreign URI', async () => {
    const clients = [
      client('shop', { scope: 'openid email orders' }),
      client('other', { scope: 'admin' }),
      client('none', { scope: undefined }),
    ];
    const { app, visit } = await visitProvider({}, { clients });
    const foreign = await visit.authorize({ redirect_uri: 'https://elsewhere.test/' });
    expect(foreign).toMatchObject({
      status: 400,
      location: null,
      text: expect.stringContaining('invalid_redirect_uri'),
    });
    expect(foreign.text).not.toContain('google');
    for (const [params, error] of [
      [{ code_challenge: undefined, code_challenge_method: undefined }, 'invalid_request'],
      [{ code_challenge_method: 'plain' }, 'invalid_request'],
      [{ response_type: 'id_token', nonce: 'n' }, 'unsupported_response_type'],
      [{ response_type: 'code id_token', nonce: 'n' }, 'unsupported_response_type'],
      [{ resource: 'https://elsewhere.test' }, 'invalid_target'],
      [{ scope: 'openid admin' }, 'invalid_scope'],
      [{ client_id: 'none' }, 'invalid_scope'],
    ]) {
      const { location } = await visit.authorize(params);
      expect([params, errorIn(location.replace('#', '?'))]).toEqual([params, error]);
    }
    const { config } = await Visit.to(app, 'none');
    expect(await refusal(openid.clientCredentialsGrant(config, { scope: 'orders' }))).toBe(
      'invalid_scope',
    );
    expect(printed).toEqual([]);
  });

  test.each(['code', 'refresh token'])(
    'for a %s that is used again, which ends its grant',
    async (kind) => {
      const { app, visit } = await visitProvider();
      const callback = await visit.callback();
      const first = await visit.exchange(callback);
      const second = await visit.refresh(first.refresh_token);
      const replay =
        kind === 'code' ? visit.exchange(callback) : visit.refresh(first.refresh_token);
      expect(await refusal(replay)).toBe('invalid_grant');
      await app.get('/orders', second.access_token).expect(401);
      expect(await refusal(visit.refresh(second.refresh_token))).toBe('invalid_grant');
    },
  );

  test('for a code that another replica spends at the same moment', async () => {
    const store = await withStateFaults(memoryStore());
    const options = { store, masterKey: newMasterKey() };
    const { app, visit } = await visitProvider(options);
    const twin = await Visit.to(await startProvider(options));
    const callback = await visit.callback();
    // Neither writes until both have read the code as unspent.
    const waiting = [];
    store.fault = async (name, [key], call) => {
      if (name === 'swap' && key.includes('AuthorizationCode')) {
        await new Promise((go) => waiting.push(go) >= 2 && waiting.forEach((each) => each()));
      }
      return call();
    };
    const calls = [visit, twin].map((each) => each.exchange(callback, {}, visit.verifier));
    expect((await Promise.all(calls.map(refusal))).sort()).toEqual(['invalid_grant', 'ok']);
    expect(await refusal(visit.refresh((await Promise.any(calls)).refresh_token))).toBe(
      'invalid_grant',
    );
    await app.get('/orders', (await Promise.any(calls)).access_token).expect(401);
  });
});

test('the error page shows what an error says as text', async () => {
  const { errors } = await import('oidc-provider');
  const refuse = () => Promise.reject(new errors.InvalidRequest('<b>bold</b>'));
  const rpInitiatedLogout = { postLogoutSuccessSource: refuse };
  const { visit } = await visitProvider({}, { configuration: { features: { rpInitiatedLogout } } });
  expect((await visit.open('/oidc/logout/success')).text).toContain('&#60;b&#62;bold');
});

describe('the login page', () => {
  test('may refuse, or grant fewer scopes but never more', async () => {
    const { app, visit } = await visitProvider();
    expect(errorIn(await visit.callback({}, { deny: 'yes' }))).toBe('access_denied');
    const fewer = await visit.login(
      { scope: 'openid orders' },
      { sub: 'alice', scopes: 'openid email' },
    );
    expect(fewer.scope).toBe('openid');
    await app.get('/orders', fewer.access_token).expect(403);
    expect((await visit.login({ scope: 'openid orders' })).scope).toBe('openid orders');
    expect((await visit.authorize()).location).toMatch(/^\/login/);
    await app.http.get('/login/none').expect(400);
  });

  test("takes no client's sub and no unknown one, and is shown again once a user is gone", async () => {
    const users = new Set(['alice', 'bob', 'client:shop']);
    const { visit } = await visitProvider({}, { findAccount: (sub) => users.has(sub) && {} });
    const { location } = await visit.authorize();
    for (const sub of ['client:shop', 'carol']) {
      expect((await visit.open(location, { sub })).status).toBe(500);
    }
    const tokens = await visit.login();
    users.delete('alice');
    expect(await refusal(visit.refresh(tokens.refresh_token))).toBe('invalid_grant');
    expect((await visit.login({}, { sub: 'bob' })).claims().sub).toBe('bob');
  });
});

describe('the guard', () => {
  test("passes a client's token only with @Scopes, and an ID token nowhere, also without OidcModule", async () => {
    const options = {
      ...shared(),
      algorithm: 'ES256',
      tokens: { issuer: ISSUER, audience: 'shop' },
    };
    const { app, visit } = await visitProvider(options, { firstParty: ['other'] });
    const plain = await startApp(options, { controllers: [OrdersController] });
    const theirs = await visit.login();
    const ours = await (await Visit.to(app, 'other')).login();
    const earlier = await app.jwks.sign({ sub: 'alice', client_id: 'shop' });
    for (const { get, jwks } of [app, plain]) {
      await get('/orders', theirs.access_token).expect(200);
      await get('/me', theirs.access_token).expect(403);
      await get('/me', theirs.id_token).expect(401);
      await get('/me', ours.access_token).expect(200);
      await get('/me', earlier).expect(200);
      // These check no scopes, and the guard has just cached the token.
      expect(await outcome(jwks.verify(theirs.access_token))).toBe('INVALID_TOKEN');
      const error = await new Promise((done) =>
        passportSecretProvider(jwks)({}, theirs.access_token, done),
      );
      expect(error).toMatchObject({ code: 'INVALID_TOKEN' });
    }
    for (const token of [theirs.id_token, earlier]) {
      await app.get('/oidc/userinfo', token).expect(401);
      expect(await openid.tokenIntrospection(visit.config, token)).toEqual({ active: false });
    }
    await expect(app.tokens.signToken({ payload: {}, keyId: 'oidc.cookies' })).rejects.toThrow(
      'no ring named',
    );
  });

  test("takes a client's own token for no user, whatever the client's id", async () => {
    const seen = [];
    const guard = {
      scopesClaim: ['access', 'scp'],
      validate: (claims) => seen.push(claims.sub) && claims,
    };
    const job = {
      client_id: 'alice',
      client_secret: SECRET,
      grant_types: ['client_credentials'],
      scope: 'openid orders',
    };
    const app = await startProvider({ guard }, { clients: [job] });
    const { config } = await Visit.to(app, 'alice');
    const { access_token: token } = await openid.clientCredentialsGrant(config, {
      scope: 'openid orders',
    });
    await app.revocation.revokeSubject('alice');
    await app.get('/orders', token).expect(200);
    await app.get('/me', token).expect(403);
    await app.get('/oidc/userinfo', token).expect(401);
    expect(seen).toEqual(['client:alice']);
  });
});

describe('the state', () => {
  test('holds no code, token or cookie', async () => {
    const options = shared();
    const { visit } = await visitProvider(options);
    const callback = await visit.callback();
    const tokens = await visit.exchange(callback);
    const { value: cookie } = visit.cookies.get('oidc_session');
    await visit.authorize({ prompt: 'consent' });
    const stored = JSON.stringify(await rowsIn(options.store));
    expect(stored).toMatch(/Interaction/);
    const code = callback.searchParams.get('code');
    for (const secret of [
      code,
      tokens.refresh_token,
      tokens.access_token,
      tokens.id_token,
      cookie,
    ]) {
      expect(stored).not.toContain(secret);
    }
  });

  test("loses a user's grants, codes and sessions to revokeSubject on another replica", async () => {
    useFakeClock();
    const options = { store: await withStateFaults(memoryStore()), masterKey: newMasterKey() };
    const { app, visit } = await visitProvider(options);
    const bob = await Visit.to(app);
    const bobs = await bob.login({}, { sub: 'bob' });
    const tokens = await visit.login({ scope: 'openid orders offline_access', prompt: 'consent' });
    const callback = await visit.callback();
    await (await startProvider(options)).revocation.revokeSubject('alice');

    expect(await refusal(visit.refresh(tokens.refresh_token))).toBe('invalid_grant');
    expect(await refusal(visit.exchange(callback))).toBe('invalid_grant');
    expect(errorIn((await visit.authorize({ prompt: 'none' })).location)).toBe('login_required');
    await app.get('/orders', tokens.access_token).expect(401);
    await bob.refresh(bobs.refresh_token);
    // The clock has not moved.
    await app.get('/orders', (await visit.login()).access_token).expect(200);
    expect((await visit.authorize()).location).toContain('code=');
  });

  test.each([{}, { sub: 'alice' }])(
    'loses a grant for good to revokeSession with %j',
    async (by) => {
      const options = shared();
      const { app, visit } = await visitProvider(options);
      const tokens = await visit.login();
      const sid = String(decodeJwt(tokens.access_token).sid);
      expect(await app.revocation.revokeSession(sid, { sub: 'bob' })).toBe(false);
      await app.get('/orders', tokens.access_token).expect(200);
      expect(await app.revocation.revokeSession(sid, by)).toBe(true);
      await app.get('/orders', tokens.access_token).expect(401);
      expect(await refusal(visit.refresh(tokens.refresh_token))).toBe('invalid_grant');
      expect((await rowsIn(options.store)).filter(({ key }) => key.includes(':Grant:'))).toEqual(
        [],
      );
    },
  );

  test('tells only one of two simultaneous callers that it ended a grant', async () => {
    const { app, visit } = await visitProvider();
    const sid = String(decodeJwt((await visit.login()).access_token).sid);
    const answers = await Promise.all([1, 2].map(() => app.revocation.revokeSession(sid)));
    expect(answers.sort()).toEqual([false, true]);
  });

  test("ends a client's refresh tokens and every session as the runbook says", async () => {
    const options = { keysDirectory: tempFolder(), masterKey: newMasterKey() };
    const { visit } = await visitProvider(options);
    const tokens = await visit.login();
    const env = { JWKS_KEYS_DIRECTORY: options.keysDirectory, JWKS_MASTER_KEY: options.masterKey };
    await jwksCommand(['revoke', '--all', '--ring', 'oidc.cookies', '--yes'], env);
    visit.at = await startProvider(options);
    expect(errorIn((await visit.authorize({ prompt: 'none' })).location)).toBe('login_required');
    const renamed = await Visit.to(
      await startProvider(options, { clients: [client('new')] }),
      'new',
    );
    expect(await refusal(renamed.refresh(tokens.refresh_token))).toBe('invalid_grant');
  });

  test('keeps what a stranger leaves for an hour at most', async () => {
    const options = shared();
    const { visit } = await visitProvider(options);
    await visit.open('/oidc/logout');
    const ends = (await rowsIn(options.store)).flatMap(({ expiresAt }) => expiresAt ?? []);
    expect(ends).toHaveLength(2);
    expect(Math.max(...ends)).toBeLessThanOrEqual(Date.now() + DAY / 24);
  });

  test('brings back no logout with its rows from a backup', async () => {
    const options = shared();
    const { visit } = await visitProvider(options);
    const tokens = await visit.login();
    const [backup, cookies] = [await rowsIn(options.store), [...visit.cookies]];
    await visit.logout(tokens.id_token);
    const state = await options.store.state();
    for (const { key, ...row } of backup) await state.swap(key, await state.get(key), row);
    for (const [name, cookie] of cookies) visit.cookies.set(name, cookie);
    expect(await refusal(visit.refresh(tokens.refresh_token))).toBe('invalid_grant');
    expect(errorIn((await visit.authorize({ prompt: 'none' })).location)).toBe('login_required');
  });

  test('keeps offline access through a logout, and ends it after 14 idle days', async () => {
    useFakeClock();
    const { visit } = await visitProvider();
    let tokens = await visit.login({ scope: 'openid offline_access', prompt: 'consent' });
    await visit.logout(tokens.id_token);
    for (const days of [13, 26]) {
      setTime(START + days * DAY);
      tokens = await visit.refresh(tokens.refresh_token);
    }
    setTime(START + 41 * DAY);
    expect(await refusal(visit.refresh(tokens.refresh_token))).toBe('invalid_grant');
  });

  test('gives 503 and spends nothing, whichever of its calls is the first to fail', async () => {
    const store = await withStateFaults(memoryStore());
    const { visit } = await visitProvider({ store });
    const { refresh_token: token } = await visit.login();
    const results = [];
    for (let good = 0; results.at(-1) !== 'ok' && good < 30; good++) {
      let left = good;
      store.fault = (_name, _args, call) =>
        left-- > 0 ? call() : Promise.reject(new Error('Down.'));
      results.push(await refusal(visit.refresh(token)));
    }
    expect(results.length).toBeGreaterThan(5);
    expect([...new Set(results)]).toEqual([503, 'ok']);
  });
});

describe('the keys', () => {
  test('may be at a provider, whose outage spends nothing', async () => {
    const [keyProvider, audited] = [fakeProvider(), []];
    const { app, visit } = await visitProvider({
      keyProvider,
      audit: (event) => audited.push(event),
    });
    const tokens = await visit.login();
    const signed = audited.filter(({ action }) => action === 'sign').map(({ jti }) => jti);
    expect(signed).toEqual(
      [tokens.access_token, tokens.id_token].map((token) => decodeJwt(token).jti),
    );
    keyProvider.fault = down;
    expect(await refusal(visit.refresh(tokens.refresh_token))).toBe(503);
    keyProvider.fault = undefined;
    await app.get('/orders', (await visit.refresh(tokens.refresh_token)).access_token).expect(200);
  });

  test('may change their algorithm, and an earlier ID token is still a hint until its key is revoked', async () => {
    const options = shared();
    const { app, visit } = await visitProvider(options);
    const [old, { kid }] = [await visit.login(), app.jwks];
    const next = await startProvider({ ...options, algorithm: 'ES384' });
    await next.jwks.rotateKeys();
    const later = await Visit.to(next);
    expect(decodeProtectedHeader((await later.refresh(old.refresh_token)).id_token).alg).toBe(
      'ES384',
    );
    await later.login();
    expect((await later.logout(old.access_token)).status).toBe(400);
    expect((await later.logout(old.id_token)).location).toBe('https://shop.test/bye');
    await next.jwks.revokeKey(kid);
    const again = await later.authorize({ id_token_hint: old.id_token });
    expect(errorIn(again.location)).toBe('invalid_request');
    expect((await later.logout(old.id_token)).location).toBe('https://shop.test/bye');
  });

  test('may expire before a session does, and its ID token still leads to the sign-out', async () => {
    useFakeClock();
    const { app, visit } = await visitProvider({
      ...shared(),
      rotationInterval: '1d',
      expirationTime: '2d',
    });
    const { id_token: hint } = await visit.login();
    await app.jwks.rotateKeys();
    setTime(START + 5 * DAY);
    expect((await visit.logout(hint)).location).toBe('https://shop.test/bye');
    expect(errorIn((await visit.authorize({ prompt: 'none' })).location)).toBe('login_required');
  });

  test('give out no token from a key that is revoked while it signs', async () => {
    const { app, visit } = await visitProvider();
    const { config } = visit;
    const { signAside } = ALGORITHMS.EdDSA;
    const spy = jest
      .spyOn(ALGORITHMS.EdDSA, 'signAside')
      .mockImplementationOnce(async (...given) => {
        await app.jwks.revokeKey();
        return signAside(...given);
      });
    const tokens = await openid.clientCredentialsGrant(config, { scope: 'orders' });
    expect(spy).toHaveBeenCalled();
    await app.get('/orders', tokens.access_token).expect(200);
  });

  test('sign no ID token that would outlive them', async () => {
    const configuration = { ttl: { IdToken: () => 365 * 86_400 } };
    const { visit } = await visitProvider({}, { configuration });
    expect(await refusal(visit.login())).toBe(500);
    expect(logs.error).toEqual([expect.stringContaining('could outlive its key')]);
  });

  test('sign a back-channel logout token, which the guard refuses', async () => {
    const sent = [];
    const fetch = async (_url, { body }) => sent.push(body.get('logout_token')) && new Response();
    const clients = [client('shop', { backchannel_logout_uri: 'https://shop.test/out' })];
    const configuration = { fetch, features: { backchannelLogout: { enabled: true } } };
    const { app, visit } = await visitProvider(
      { tokens: { audience: 'shop' } },
      { clients, configuration },
    );
    await visit.logout((await visit.login()).id_token);
    expect(decodeProtectedHeader(sent[0]).typ).toBe('logout+jwt');
    expect(decodeJwt(sent[0])).toMatchObject({ sub: 'alice', aud: 'shop', events: {} });
    await app.get('/me', sent[0]).expect(401);
  });
});

describe('the start', () => {
  const entry = (more) => ({ clients: [client('shop', more)] });
  const set = (configuration) => ({ configuration });

  test.each([
    [{ tokens: { issuer: undefined } }, {}, "tokens.issuer: OidcModule needs the app's public URL"],
    [{ tokens: { issuer: 'shop' } }, {}, 'tokens.issuer:'],
    [{ controller: false }, {}, 'Remove controller: false'],
    [{ guard: { type: 'JWT' } }, {}, 'guard.type:'],
    [
      { store: { ...memoryStore(), state: undefined } },
      {},
      'Import RefreshModule.forRoot({ store })',
    ],
    [{}, { findAccount: undefined }, 'findAccount: give a function'],
    [{}, { firstParty: ['shpo'] }, 'Did you mean "shop"?'],
    [{}, { clients: [client('shop'), client('shop')] }, '"shop" is listed twice'],
    [{}, entry({ client_id: undefined }), 'clients[0]: give it a client_id'],
    [{}, entry({ client_secret: undefined }), /clients\[0\]: client_secret is mandatory.*"shop"/],
    [{}, entry({ redirect_uris: ['callback'] }), 'clients[0]: redirect_uris'],
    [{}, entry({ scopes: 'orders' }), '"scopes" is misspelt'],
    [{}, entry({ response_types: ['id_token'] }), 'clients[0]: response_types'],
    [{}, entry({ id_token_signed_response_alg: 'HS256' }), "must be 'EdDSA'"],
    [{}, entry({ token_endpoint_auth_method: 'none' }), 'anyone could use its client_credentials'],
    [
      {},
      { ...entry({}), ...set({ clientDefaults: { token_endpoint_auth_method: 'none' } }) },
      'anyone could use its client_credentials',
    ],
    [{}, set({ ttl: { clientCredentials: 60 } }), 'Did you mean "ClientCredentials"?'],
    [{}, set({ cookies: { long: { samesite: 'strict' } } }), 'Did you mean "sameSite"?'],
    [
      {},
      entry({ token_endpoint_auth_method: 'none', grant_types: ['authorization_code'] }),
      'its client_secret would never be asked for',
    ],
    [
      {},
      { loginUrl: () => undefined },
      "loginUrl: it must give a path, or a URL on the issuer's host",
    ],
    [{}, { loginUrl: (uid) => `https://other.test/${uid}` }, 'loginUrl:'],
    [{}, set({ responseTypes: ['code', 'id_token'] }), 'configuration.responseTypes:'],
    [{}, set({ pkce: { required: () => false } }), 'configuration.pkce.required:'],
    [{}, set({ cookies: { keys: ['mine'] } }), 'configuration.cookies.keys:'],
    [{}, set({ routes: { jwks: '/keys' } }), 'configuration.routes:'],
    [{}, set({ features: { dPoP: { enabled: true } } }), 'configuration.features.dPoP'],
    [{}, set({ features: { devInteractions: { enabled: true } } }), 'features.devInteractions'],
    [
      {},
      set({ features: { deviceFlow: { enabled: true } } }),
      'configuration.features.deviceFlow:',
    ],
    [{}, set({ tll: {} }), 'Did you mean "ttl"?'],
    [{}, set({ ttl: { Session: -1 } }), 'configuration: oidc-provider refuses it: ttl.Session'],
    [{}, set({ ttl: { AccessToken: 1e8 } }), 'could outlive its key'],
    [{}, set({ ttl: { RefreshToken: 1e8 } }), 'could outlive a revocation'],
  ])('stops at bad options %#', async (options, oidc, message) => {
    await expect(
      startProvider({ secrets: false, ...options }, oidc, { refresh: false }),
    ).rejects.toThrow(message);
  });

  test('warns if a restart would sign with a key that clients have not seen', async () => {
    await startProvider();
    expect(logs.warn).toEqual([expect.stringContaining('Set masterKey')]);
  });

  test('merges configuration, and takes what repeats ours', async () => {
    const configuration = {
      responseTypes: ['code'],
      features: { dPoP: { enabled: false } },
      extraParams: ['theme'],
      ttl: { AccessToken: 60 },
      extraTokenClaims: () => ({ plan: 'gold', sub: 'root', jwks_use: undefined }),
    };
    const { visit } = await visitProvider({}, { configuration });
    const { iat, exp, ...claims } = decodeJwt((await visit.login()).access_token);
    expect(exp - iat).toBe(60);
    expect(claims).toMatchObject({ plan: 'gold', sub: 'alice', jwks_use: 'client' });
    expect(errorIn((await visit.authorize({ resource: 'https://elsewhere.test' })).location)).toBe(
      'invalid_target',
    );
  });
});
