import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { KeyEvents, memoryStore } from 'nestjs-jwks-rotation';
import { RefreshModule } from 'nestjs-jwks-rotation/refresh';
import * as oauth from 'oauth4webapi';
import { outcome, PLATFORMS, startApp, tempFolder } from '../../support/app.js';
import { DAY, MINUTE, setTime, START, travelTo, useFakeClock } from '../../support/clock.js';
import { faultyStore } from '../../support/stores.js';
import { endlessToken, kidOf } from '../../support/tokens.js';
import { startWithRefresh as start } from './start.js';

describe('on a fake clock', () => {
  beforeEach(() => useFakeClock());

  test('a refresh gives a new pair, and neither token passes for the other', async () => {
    const { sessions, get, tokens } = await start({ guard: { accept: ['jwks', 'refresh_token'] } });
    const first = await sessions.issue({ sub: 'ada', roles: ['a'], exp: 1 });
    const second = await sessions.refresh(first.refreshToken);
    expect(second.expiresIn).toBe(900);
    expect((await get('/me', second.accessToken).expect(200)).body).toMatchObject({
      sub: 'ada',
      roles: ['a'],
    });
    await get('/me', second.refreshToken).expect(401);
    expect(
      await outcome(tokens.verifyToken({ keyId: 'refresh_token', token: second.refreshToken })),
    ).toBe('INVALID_TOKEN');
    for (const token of [
      second.accessToken,
      await tokens.signToken({ keyId: 'refresh_token', payload: {} }),
    ]) {
      expect(await outcome(sessions.refresh(token))).toBe('INVALID_TOKEN');
    }
  });

  test('two tabs may share a token within the window, and after it reuse ends the login once', async () => {
    const { sessions, jwks, app } = await start();
    const events = [];
    app.get(KeyEvents).events$.subscribe((event) => events.push(event));
    const [{ refreshToken }, other] = [
      await sessions.issue({ sub: 'ada' }),
      await sessions.issue({ sub: 'ada' }),
    ];
    const [a, b] = await Promise.all([
      sessions.refresh(refreshToken),
      sessions.refresh(refreshToken),
    ]);
    setTime(START + 9999);
    await sessions.refresh(a.refreshToken);
    await sessions.refresh(refreshToken);
    const latest = await sessions.refresh(b.refreshToken);
    await jwks.verify(latest.accessToken);

    setTime(START + 10_000);
    const results = await Promise.all([1, 2].map(() => outcome(sessions.refresh(refreshToken))));
    results.push(
      await outcome(sessions.refresh(latest.refreshToken)),
      await outcome(jwks.verify(latest.accessToken)),
    );
    expect(results).toEqual(Array(4).fill('TOKEN_REVOKED'));
    expect(events).toMatchObject([{ type: 'refresh_token_reused', sub: 'ada' }]);
    setTime(START + DAY);
    expect([
      await outcome(sessions.refresh(latest.refreshToken)),
      await outcome(sessions.refresh(other.refreshToken)),
    ]).toEqual(['TOKEN_REVOKED', 'valid']);
  });

  test('with reuseWindow: 0, one of two simultaneous uses is reuse', async () => {
    const { sessions } = await start({}, { reuseWindow: 0 });
    const { refreshToken } = await sessions.issue({});
    expect(await Promise.all([1, 2].map(() => outcome(sessions.refresh(refreshToken))))).toEqual([
      'valid',
      'TOKEN_REVOKED',
    ]);
  });

  test('the hook reloads claims, costs nothing when it throws, and ends the login when it refuses', async () => {
    let hook;
    const { sessions, jwks } = await start(
      {},
      { onRefresh: (claims) => hook(claims), reuseWindow: 0 },
    );
    const { refreshToken } = await sessions.issue({ sub: 'ada', role: 'user' });
    hook = () => Promise.reject(new Error('The database is down.'));
    await expect(sessions.refresh(refreshToken)).rejects.toThrow('The database is down.');
    hook = ({ sub }) => ({ sub, role: 'admin' });
    const pair = await sessions.refresh(refreshToken);
    expect(await jwks.verify(pair.accessToken)).toMatchObject({ sub: 'ada', role: 'admin' });
    hook = () => undefined;
    expect([
      await outcome(sessions.refresh(pair.refreshToken)),
      await outcome(jwks.verify(pair.accessToken)),
    ]).toEqual(['TOKEN_REVOKED', 'TOKEN_REVOKED']);
  });

  test('a login ends when idle, and at its absolute lifetime', async () => {
    const { sessions } = await start({}, { idleLifetime: '2d', absoluteLifetime: '3d' });
    const [idle, busy] = [await sessions.issue({}), await sessions.issue({})];
    setTime(START + 2 * DAY - 1000);
    const next = await sessions.refresh(busy.refreshToken);
    setTime(START + 3 * DAY - MINUTE);
    expect(await outcome(sessions.refresh(idle.refreshToken))).toBe('TOKEN_EXPIRED');
    const last = await sessions.refresh(next.refreshToken);
    setTime(START + 3 * DAY);
    expect([last.expiresIn, await outcome(sessions.refresh(last.refreshToken))]).toEqual([
      60,
      'TOKEN_EXPIRED',
    ]);
  });

  test('a user who refreshes every day stays logged in through a year of rotations', async () => {
    const { sessions, jwks } = await start();
    let pair = await sessions.issue({ sub: 'ada' });
    const [keys, secrets] = [new Set(), new Set()];
    for (let day = 1; day <= 366; day++) {
      travelTo(START + day * DAY);
      await jwks.purgeKeyFiles();
      pair = await sessions.refresh(pair.refreshToken);
      expect((await jwks.verify(pair.accessToken)).sub).toBe('ada');
      keys.add(kidOf(pair.accessToken));
      secrets.add(kidOf(pair.refreshToken));
    }
    expect([keys.size, secrets.size]).toEqual([53, 13]);
  });

  test('a one-time token can be peeked at, works once, and passes nowhere else', async () => {
    const { links, get } = await start();
    const token = await links.issue('magic_link', { sub: 'ada' });
    await get('/link', token).expect(401);
    expect(await outcome(links.consume('reset_password_link', token))).toBe('INVALID_TOKEN');
    for (const use of ['peek', 'peek', 'consume']) {
      expect((await links[use]('magic_link', token)).sub).toBe('ada');
    }
    for (const use of ['peek', 'consume']) {
      await expect(links[use]('magic_link', token)).rejects.toMatchObject({
        code: 'TOKEN_REVOKED',
        message: 'The token has been used.',
      });
    }
    const late = await links.issue('magic_link', {}, { expiresIn: 60 });
    setTime(START + MINUTE);
    expect(await outcome(links.consume('magic_link', late))).toBe('TOKEN_EXPIRED');
  });

  test('revokeToken refuses one cached token, in both spellings of its ECDSA signature', async () => {
    const { revocation, jwks } = await start({ algorithm: 'ES256' });
    const [token, twin] = [await jwks.sign({ sub: 'a' }), await jwks.sign({ sub: 'a' })];
    const signature = Buffer.from(token.split('.')[2], 'base64url');
    const order = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
    signature.write(
      (order - BigInt(`0x${signature.toString('hex', 32)}`)).toString(16).padStart(64, '0'),
      32,
      'hex',
    );
    const tokens = [token, token.replace(/[^.]+$/, signature.toString('base64url')), twin];
    const results = () => Promise.all(tokens.map((each) => outcome(jwks.verify(each))));
    expect(await results()).toEqual(['valid', 'valid', 'valid']);
    await revocation.revokeToken(token);
    await revocation.revokeToken(token);
    expect(await results()).toEqual(['TOKEN_REVOKED', 'TOKEN_REVOKED', 'valid']);
    expect(await outcome(revocation.revokeToken(`${token.slice(0, -10)}AAAAAAAAAA`))).toBe(
      'INVALID_TOKEN',
    );
  });

  test('revokeSubject ends all that came before, and a login in the same millisecond works', async () => {
    const { revocation, sessions, links, jwks } = await start();
    const [other, endless] = [await jwks.sign({ sub: 'bob' }), await endlessToken(jwks)];
    for (const sub of ['a', 'a', 7]) {
      const [pair, link, token] = [
        await sessions.issue({ sub }),
        await links.issue('magic_link', { sub }),
        await jwks.sign({ sub }),
      ];
      await Promise.all([
        jwks.verify(pair.accessToken),
        jwks.verify(token),
        links.peek('magic_link', link),
      ]);
      await revocation.revokeSubject(sub);
      const uses = [
        jwks.verify(pair.accessToken),
        jwks.verify(token),
        sessions.refresh(pair.refreshToken),
        links.consume('magic_link', link),
      ];
      expect(await Promise.all(uses.map(outcome))).toEqual(Array(4).fill('TOKEN_REVOKED'));
    }
    expect(await outcome(jwks.verify(other))).toBe('valid');
    travelTo(START + 27 * DAY);
    await sessions.issue({});
    expect(await outcome(jwks.verify(endless))).toBe('TOKEN_REVOKED');
    await expect(revocation.revokeSubject(undefined)).rejects.toThrow('needs the text or number');
  });

  test('revokeSubject outlasts a token from before the retention was shortened', async () => {
    const [keysDirectory, keyId] = [tempFolder(), 'magic_link'];
    const before = await start({ keysDirectory, secrets: { keep: 3 } });
    const token = await before.tokens.signToken({ keyId, payload: { sub: 'a' }, expiresIn: '80d' });
    await before.close();
    const { revocation, sessions, tokens } = await start({ keysDirectory });
    await revocation.revokeSubject('a');
    travelTo(START + 79 * DAY);
    await sessions.refresh((await sessions.issue({})).refreshToken);
    expect(await outcome(tokens.verifyToken({ keyId, token }))).toBe('TOKEN_REVOKED');
  });

  test('when the state is down, spending is 503, and the guard needs no I/O', async () => {
    const store = memoryStore();
    const { sessions, links, revocation, jwks } = await start({ store });
    const [pair, link, revoked] = [
      await sessions.issue({}),
      await links.issue('magic_link', {}),
      await jwks.sign({}),
    ];
    await revocation.revokeToken(revoked);
    const state = await store.state();
    const spies = (['get', 'swap', 'append', 'readLog'] as const).map((name) =>
      jest.spyOn(state, name).mockRejectedValue(new Error('down')),
    );
    expect([
      await outcome(jwks.verify(pair.accessToken)),
      await outcome(jwks.verify(revoked)),
    ]).toEqual(['valid', 'TOKEN_REVOKED']);
    for (const spy of spies) expect(spy).not.toHaveBeenCalled();
    for (const use of [
      () => sessions.refresh(pair.refreshToken),
      () => links.consume('magic_link', link),
      () => revocation.revokeSubject('a'),
    ]) {
      await expect(use()).rejects.toMatchObject({ statusCode: 503 });
    }
    await expect(start({ store })).rejects.toThrow('cannot be reached');
    for (const spy of spies) spy.mockRestore();
    expect([
      await outcome(sessions.refresh(pair.refreshToken)),
      await outcome(links.consume('magic_link', link)),
    ]).toEqual(['valid', 'valid']);
  });
});

test('the state holds no token, subject or claim', async () => {
  const keysDirectory = tempFolder();
  const { sessions, links, revocation } = await start({ keysDirectory });
  const pair = await sessions.issue({ sub: 'ada@example.com' });
  await links.issue('magic_link', { sub: 'ada@example.com' });
  await revocation.revokeToken(pair.accessToken);
  await revocation.revokeSubject('ada@example.com');
  const files = readdirSync(join(keysDirectory, 'state'), {
    recursive: true,
    withFileTypes: true,
  }).filter((entry) => entry.isFile());
  expect(files.length).toBeGreaterThanOrEqual(5);
  for (const { parentPath, name } of files) {
    expect(readFileSync(join(parentPath, name), 'utf8')).not.toMatch(/eyJ\w+\.|example/);
  }
});

test.each([
  [{ store: faultyStore() }, {}, 'this kind of store holds only keys'],
  [{}, { idleLifetime: '30d' }, 'raise secrets.keys.refresh_token.keep'],
  [{}, { controller: true }, 'the routes need at least one client'],
  [{}, { clients: { api: undefined } }, 'clients.api: the secret must be text'],
  [{ secrets: false }, {}, 'there is no ring named "refresh_token"'],
])('says at start what cannot work (%#)', async (options, own, message) => {
  await expect(start(options, own)).rejects.toThrow(message);
});

describe.each(PLATFORMS)('the OAuth routes on %s', (platform) => {
  const [client_id, secret] = ['api gateway', 'a secret: with+odd&chars%'];
  const local = { [oauth.allowInsecureRequests]: true };

  async function setUp() {
    const app = await start(
      { guard: { global: true } },
      { controller: true, clients: { [client_id]: secret } },
      { platform },
    );
    const server = {
      issuer: app.url,
      introspection_endpoint: `${app.url}/oauth/introspect`,
      revocation_endpoint: `${app.url}/oauth/revoke`,
    };
    const client = { client_id };
    return {
      ...app,
      introspect: async (token, auth) =>
        oauth.processIntrospectionResponse(
          server,
          client,
          await oauth.introspectionRequest(server, client, auth, token, local),
        ),
      revoke: async (token, auth) =>
        oauth.processRevocationResponse(
          await oauth.revocationRequest(server, client, auth, token, local),
        ),
    };
  }

  test.each(['ClientSecretBasic', 'ClientSecretPost'])(
    'satisfy oauth4webapi with %s',
    async (method) => {
      const { sessions, introspect, revoke } = await setUp();
      const auth = oauth[method](secret);
      const { accessToken, refreshToken } = await sessions.issue({ sub: 'ada', scope: 'read' });
      for (const token of [accessToken, refreshToken]) {
        expect(await introspect(token, auth)).toMatchObject({
          active: true,
          sub: 'ada',
          scope: 'read',
        });
      }
      for (const token of [refreshToken, refreshToken, 'junk']) await revoke(token, auth);
      for (const token of [accessToken, refreshToken, 'junk']) {
        expect(await introspect(token, auth)).toEqual({ active: false });
      }
    },
  );

  test("refuse a wrong client, and another client's token", async () => {
    const { sessions, introspect, revoke, http, jwks } = await setUp();
    const { accessToken, refreshToken } = await sessions.issue({ client_id: 'other' });
    await expect(introspect(accessToken, oauth.ClientSecretBasic('wrong'))).rejects.toMatchObject({
      status: 401,
    });
    await http
      .post('/oauth/revoke')
      .type('form')
      .send({ token: accessToken })
      .expect(401, { error: 'invalid_client' });
    await http
      .post('/oauth/revoke')
      .type('form')
      .send({ client_id, client_secret: secret })
      .expect(400, { error: 'invalid_request' });
    await expect(revoke(refreshToken, oauth.ClientSecretBasic(secret))).rejects.toMatchObject({
      error: 'unauthorized_client',
    });
    expect(await outcome(jwks.verify(accessToken))).toBe('valid');
  });

  test('are not there unless asked for', async () => {
    await (
      await startApp({}, { platform, imports: [RefreshModule.forRoot()] })
    ).http
      .post('/oauth/introspect')
      .expect(404);
  });
});
