import { jest } from '@jest/globals';
import { createAuthorizer } from 'nestjs-jwks-rotation/aws';
import { logs, outcome, startApp, until } from '../../support/app.js';
import { skipPauses, useFakeClock } from '../../support/clock.js';
import { fakeIssuers, jwkOf, newPair } from '../../support/issuer.js';

const ISS = 'https://idp.invalid';
const verifierOf = (entry) => startApp({ role: 'verify', trustedIssuers: [entry] });
const said = (verification) => verification.then(() => 'valid').catch(({ message }) => message);

let idp, keepPauses;
beforeEach(async () => {
  keepPauses = skipPauses();
  idp = await fakeIssuers();
});

const byClient = { audience: undefined, clientId: ['web', 'app'] };

test.each([
  [byClient, { aud: undefined, client_id: 'app' }, 'valid'],
  [byClient, { aud: 'app', client_id: 'app' }, 'valid'],
  [byClient, { aud: undefined, client_id: 'other' }, 'another client'],
  [byClient, { aud: undefined, client_id: ['app'] }, 'another client'],
  [byClient, { aud: 'app' }, 'another client'],
  [byClient, { aud: 'billing', client_id: 'app' }, 'another audience'],
  [{ clientId: 'app' }, { client_id: 'app' }, 'valid'],
  [{ clientId: 'app' }, { client_id: 'app', aud: undefined }, 'another audience'],
  [{ claims: { use: 'a', v: 2, guest: false } }, { use: 'a', v: 2, guest: false }, 'valid'],
  [{ claims: { v: 2 } }, { v: '2' }, 'v claim'],
  [{ claims: { guest: false } }, {}, 'guest claim'],
])('with %j, a token with %j: %s', async (more, claims, expected) => {
  const trustedIssuers = [idp.entry(ISS, more)];
  const { jwks } = await startApp({ trustedIssuers, tokens: { audience: 'ours' } });
  const token = idp.sign(ISS, claims);
  expect(await said(jwks.verify(token))).toContain(expected);
  expect(await said(jwks.verify(token, { issuer: ISS }))).toContain(expected);
});

test('type is required by the guard and by verify, in any spelling', async () => {
  const { get, jwks } = await verifierOf(idp.entry(ISS, { type: 'application/AT+JWT' }));
  const typed = idp.sign(ISS, {}, { header: { typ: 'at+jwt' } });
  await get('/me', typed).expect(200);
  await get('/me', idp.sign(ISS)).expect(401);
  expect(await said(jwks.verify(typed))).toBe('valid');
  expect(await said(jwks.verify(idp.sign(ISS)))).toContain('another typ');
});

test.each([
  [{ audience: undefined, clientId: [] }, 'clientId: it is missing'],
  [{ audience: undefined, clientId: '' }, 'clientId: it is missing'],
  [{ audience: [], clientId: 'app' }, 'audience: it is missing'],
  [{ claims: { tid: undefined } }, 'claims.tid: must be one text'],
  [{ claims: { tid: ['a'] } }, 'claims.tid: must be one text'],
  [{ fetch: 'proxy' }, 'fetch: must be a function'],
  [{ jwksUri: 'http://keycloak.invalid/keys' }, 'set allowHttp'],
  [{ jwksUri: 'ftp://keycloak.invalid/keys', allowHttp: true }, 'https:// or http://'],
])('refuses %j at start', async (more, message) => {
  await expect(verifierOf(idp.entry(ISS, more))).rejects.toThrow(message);
});

test('the Lambda authorizer takes the same entry, but for scopesClaim', async () => {
  const authorize = createAuthorizer(idp.entry(ISS, { ...byClient, simpleResponses: true }));
  const ask = (client_id) =>
    authorize({ version: '2.0', authorizationToken: idp.sign(ISS, { aud: undefined, client_id }) });
  expect((await ask('app')).isAuthorized).toBe(true);
  expect((await ask('other')).isAuthorized).toBe(false);
  expect(() => createAuthorizer(idp.entry(ISS, { scopesClaim: 'scp' }))).toThrow('only roles');
});

test('allowHttp covers discovery and the keys that it names', async () => {
  const issuer = 'http://keycloak.invalid:8080';
  const { jwks } = await verifierOf(idp.entry(issuer, { allowHttp: true }));
  expect(await said(jwks.verify(idp.sign(issuer)))).toBe('valid');
});

test('a huge jwks_uri that fails does not hold up the process', async () => {
  const url = `${ISS}/${'a'.repeat(100_000)}`;
  const fetch = async (asked) =>
    asked.startsWith(url)
      ? new Response(null, { status: 404 })
      : Response.json({ issuer: ISS, jwks_uri: `${url}?key=hunter2` });
  const before = process.cpuUsage();
  await verifierOf({ issuer: ISS, audience: 'api', fetch });
  await until(() => expect(logs.error).toHaveLength(1));
  expect(logs.error[0].replace(url, '<url>')).toContain('<url>: the answer is HTTP 404.');
  expect(process.cpuUsage(before).user / 1e6).toBeLessThan(3);
});

test("gives up on the app's own fetch, though it ignores the signal", async () => {
  useFakeClock();
  const fetch = jest.fn(() => new Promise(() => {}));
  await verifierOf(idp.entry(ISS, { fetch }));
  await until(() => expect(fetch).toHaveBeenCalled());
  jest.advanceTimersByTime(5000);
  await until(() => expect(logs.error).toEqual([expect.stringContaining('no answer within 5 s')]));
});

test.each([
  [ISS, `${ISS}/`, 'by the last slash'],
  [`${ISS}/`, ISS, 'by the last slash'],
  [ISS, 'https://IDP.invalid', 'from another issuer'],
  [ISS, undefined, 'names no issuer'],
])('trusting %s, says what is wrong with the iss %s', async (issuer, iss, message) => {
  const { jwks } = await verifierOf(idp.entry(issuer, { jwksUri: `${ISS}/keys` }));
  expect(await said(jwks.verify(idp.sign(iss)))).toContain(message);
});

describe('a key that is replaced under its kid', () => {
  test('passes at once, and the old one no longer does', async () => {
    const { jwks } = await verifierOf(idp.entry(ISS));
    const old = idp.sign(ISS);
    await jwks.verify(old);
    // Lets the fetches of the start end, so that none of them brings the new key.
    await outcome(jwks.verify(idp.sign(ISS, {}, { keyid: 'none' })));
    idp.pair = newPair();
    expect(await said(jwks.verify(idp.sign(ISS)))).toBe('valid');
    expect(await said(jwks.verify(old))).toContain('signature is not valid');
    idp.isDown = true;
    expect(await said(jwks.verify(old))).toContain('signature is not valid');
  });

  test('is looked for by one fetch, however many signatures fail', async () => {
    keepPauses();
    const { jwks } = await verifierOf(idp.entry(ISS));
    await jwks.verify(idp.sign(ISS));
    idp.keys = [jwkOf(idp.pair)];
    idp.pair = newPair();
    const tokens = Array.from({ length: 50 }, () => idp.sign(ISS));
    idp.urls.length = 0;
    const outcomes = await Promise.all(tokens.map((token) => outcome(jwks.verify(token))));
    expect(new Set(outcomes)).toEqual(new Set(['INVALID_TOKEN']));
    expect(idp.urls).toHaveLength(1);
  });
});

const good = jwkOf(newPair(), 'good');
const encrypting = { ...good, kid: 'enc', use: 'enc' };
const secret = { kty: 'oct', kid: 'hs', k: 'c2VjcmV0' };

test.each(
  [
    [
      'a damaged key',
      [good, { ...good, kid: 'bad', x: 'AA' }],
      /skipped: the key "bad" is damaged/,
    ],
    ['a secret', [good, secret], /skipped: the key "hs" is secret/],
    ['many faults', [good, ...Array(9).fill(null)], /number 6 is damaged; and 4 more\.$/],
    ['no keys', [], /no usable key.*is empty/],
    ['only a key for encryption', [encrypting], /no usable key.*"enc"/],
    ['only another algorithm', [good], /no usable key.*"good" fits none/, ['RS256']],
    ['a key for encryption beside a good one', [good, encrypting], undefined],
  ].map(([name, keys, warning, algorithms]: any) => ({ name, keys, warning, algorithms })),
)('warns at most once of a JWKS with $name', async ({ keys, warning, algorithms }) => {
  idp.keys = keys;
  const { jwks } = await verifierOf(idp.entry(ISS, { algorithms }));
  for (let fetch = 0; fetch < 2; fetch++) await outcome(jwks.verify(idp.sign(ISS)));
  expect(logs.warn).toEqual(warning ? [expect.stringMatching(warning)] : []);
});
