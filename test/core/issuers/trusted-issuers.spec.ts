import { generateKeyPairSync } from 'node:crypto';
import { jest } from '@jest/globals';
import jwt from 'jsonwebtoken';
import { logs, outcome, startApp, tempFolder, until } from '../../support/app.js';
import { HOUR, setTime, skipPauses, START, useFakeClock } from '../../support/clock.js';
import { serve } from '../../support/http.js';
import { startProcess } from '../../support/processes.js';

const [first, second] = [1, 2].map(() => generateKeyPairSync('rsa', { modulusLength: 2048 }));
const jwkOf = (pair, more = {}) => ({
  ...pair.publicKey.export({ format: 'jwk' }),
  kid: 'k',
  ...more,
});

async function provider(pair = first) {
  const state = { keys: [jwkOf(pair)] as any[], fault: undefined as any, discovery: {} };
  const server = await serve(({ url }, response) => {
    if (state.fault) return state.fault(response);
    if (url === '/keys') return { keys: state.keys };
    return { issuer: server.url, jwks_uri: `${server.url}/keys`, ...state.discovery };
  });
  const sign = (claims = {}, options = {}) =>
    jwt.sign({ iss: server.url, aud: 'api', ...claims }, pair.privateKey, {
      algorithm: 'RS256',
      keyid: 'k',
      ...options,
    });
  return Object.assign(state, server, { sign, trusted: { issuer: server.url, audience: 'api' } });
}

const verifierOf = (...trustedIssuers) => startApp({ role: 'verify', trustedIssuers });

let keepPauses;
beforeEach(() => void (keepPauses = skipPauses()));

test('finds keys by discovery, checks the audience, and has none of its own', async () => {
  const idp = await provider();
  const { get, http, jwks } = await verifierOf(idp.trusted);
  await get('/me', idp.sign()).expect(200);
  await get('/me', idp.sign({ aud: 'other' })).expect(401);
  await http.get('/.well-known/jwks.json').expect(404);
  await expect(jwks.sign({})).rejects.toThrow("role: 'verify'");
});

test('binds keys to their issuer, beside our own', async () => {
  const [a, b] = [await provider(first), await provider(second)];
  const { get, jwks } = await startApp({ trustedIssuers: [a.trusted, b.trusted] });
  for (const token of [a.sign(), b.sign(), await jwks.sign({})]) {
    await get('/me', token).expect(200);
  }
  for (const token of [
    a.sign({ iss: b.url }),
    a.sign({ iss: undefined }),
    await jwks.sign({ iss: a.url, aud: 'api' }),
  ]) {
    await get('/me', token).expect(401);
  }
  expect(await outcome(jwks.verify(a.sign({ iss: b.url }), { issuer: b.url }))).toBe(
    'INVALID_TOKEN',
  );
  await get('/link', a.sign()).expect(401);
});

test('never goes to a URL that a token names', async () => {
  const [idp, other] = [await provider(first), await provider(second)];
  const { get } = await verifierOf(idp.trusted);
  const header = { alg: 'RS256', kid: 'new', jku: `${other.url}/keys`, x5u: other.url };
  await get('/me', other.sign()).expect(401);
  await get('/me', other.sign({ iss: idp.url }, { header })).expect(401);
  expect(other.requests).toEqual([]);
});

test('uses the usable keys of a mixed set, and only the allowed algorithms', async () => {
  const idp = await provider();
  const padded = Buffer.concat([Buffer.of(0), Buffer.from(jwkOf(first).n, 'base64url')]).toString(
    'base64',
  );
  idp.keys = [
    null,
    { kty: 'XYZ' },
    { kty: 'RSA', n: 5 },
    { kty: 'oct', kid: 'hs', k: 'c2VjcmV0' },
    jwkOf(first, { kid: 'enc', use: 'enc' }),
    jwkOf(first, { n: padded }),
  ];
  const { jwks } = await verifierOf({
    ...idp.trusted,
    jwksUri: `${idp.url}/keys`,
    algorithms: ['RS256'],
  });
  const secretToken = jwt.sign({ iss: idp.url, aud: 'api' }, 'secret', { keyid: 'hs' });
  const tokens = [
    idp.sign(),
    idp.sign({}, { algorithm: 'PS256' }),
    idp.sign({}, { keyid: 'enc' }),
    secretToken,
  ];
  expect(await Promise.all(tokens.map((token) => outcome(jwks.verify(token))))).toEqual([
    'valid',
    'INVALID_TOKEN',
    'INVALID_TOKEN',
    'INVALID_TOKEN',
  ]);
  expect(new Set(idp.requests.map(({ url }) => url))).toEqual(new Set(['/keys']));
});

test('made-up kids share one fetch', async () => {
  keepPauses();
  const idp = await provider();
  const { jwks } = await verifierOf(idp.trusted);
  await jwks.verify(idp.sign());
  const tokens = Array.from({ length: 100 }, (_, kid) => idp.sign({}, { keyid: `${kid}` }));
  idp.requests.length = 0;
  await Promise.all(tokens.map((token) => outcome(jwks.verify(token))));
  expect(idp.requests).toHaveLength(1);
});

test('a key that the issuer withdraws is refused after the next refresh, cached or not', async () => {
  useFakeClock();
  const idp = await provider();
  const { jwks } = await verifierOf(idp.trusted);
  await jwks.verify(idp.sign());
  idp.keys = [jwkOf(second)];
  jest.advanceTimersByTime(60_000);
  const token = idp.sign();
  await until(async () => expect(await outcome(jwks.verify(token))).toBe('INVALID_TOKEN'));
});

test('keeps the last good keys for 24 hours of an outage, and then answers 503', async () => {
  useFakeClock();
  const idp = await provider();
  const { get } = await verifierOf(idp.trusted);
  await get('/me', idp.sign()).expect(200);
  idp.fault = (response) => response.writeHead(500).end();
  await get('/me', idp.sign({}, { keyid: 'new' })).expect(503);
  setTime(START + 24 * HOUR - 1);
  await get('/me', idp.sign()).expect(200);
  setTime(START + 24 * HOUR);
  await get('/me', idp.sign()).expect(503);
});

test.each([
  [
    'redirects',
    { fault: (response) => response.writeHead(302, { location: '/keys' }).end() },
    'HTTP 302',
  ],
  ['sends too much', { fault: () => ({ keys: ['x'.repeat(600_000)] }) }, 'over 512 KiB'],
  ['sends HTML', { fault: (response) => response.end('<html>') }, 'not a JSON object'],
  ['names another issuer', { discovery: { issuer: 'other' } }, 'names the issuer "other"'],
  [
    'names a jwks_uri that is not HTTP',
    { discovery: { jwks_uri: 'data:,{"keys":[]}' } },
    'no jwks_uri that is safe',
  ],
])('starts, and answers 503, when the issuer %s', async (_name, change, message) => {
  const idp = Object.assign(await provider(), change);
  const { get } = await verifierOf(idp.trusted);
  expect((await get('/me', idp.sign()).expect(503)).body.code).toBe('SECRET_FETCH_FAILURE');
  expect(logs.error).toEqual([expect.stringContaining(message)]);
});

test('gives up on an issuer that hangs', async () => {
  useFakeClock();
  const idp = Object.assign(await provider(), { fault: () => undefined });
  await verifierOf(idp.trusted);
  await until(() => expect(idp.requests).toHaveLength(1));
  jest.advanceTimersByTime(5000);
  await until(() => expect(logs.error).toEqual([expect.stringContaining('no answer within 5 s')]));
});

test.each([
  [[], 'Give trustedIssuers'],
  [[{ issuer: 'http://127.0.0.1:1' }], 'trustedIssuers[0].audience: it is missing'],
  [[{ issuer: 'http://idp.invalid', audience: 'a' }], 'must be an https:// URL'],
  [
    [{ issuer: 'a', audience: 'a', jwksUri: 'http://localhost.invalid/keys' }],
    'jwksUri: it must be an https:// URL',
  ],
  [
    [{ issuer: 'http://127.0.0.1:1', audience: 'a', algorithms: ['HS256'] }],
    '"HS256" is not one of',
  ],
])('refuses %j at start', async (issuers, message) => {
  await expect(verifierOf(...issuers)).rejects.toThrow(message);
});

test('a verifier process refuses no token of an issuer process across rotations', async () => {
  const issuer = await startProcess({
    listen: true,
    keysDirectory: tempFolder(),
    rotationInterval: 700,
    expirationTime: '1h',
    tokens: { issuer: 'auth', audience: 'api' },
  });
  const verifier = await startProcess({
    role: 'verify',
    trustedIssuers: [
      { issuer: 'auth', audience: 'api', jwksUri: `${issuer.url}/.well-known/jwks.json` },
    ],
  });
  const tokens = [];
  for (let round = 0; round < 6; round++) {
    if (round % 2) await issuer.call('jwks.rotateKeys');
    else {
      for (const kid = await issuer.call('jwks.kid'); kid === (await issuer.call('jwks.kid'));) {
        await verifier.call('jwks.verify', await issuer.call('jwks.sign', {}));
      }
    }
    tokens.push(await issuer.call('jwks.sign', {}));
    for (const token of tokens) {
      expect(await outcome(verifier.call('jwks.verify', token))).toBe('valid');
    }
  }
});
