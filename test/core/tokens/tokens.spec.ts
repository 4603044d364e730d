import { createPublicKey, generateKeyPairSync, webcrypto } from 'node:crypto';
import { inspect } from 'node:util';
import {
  CompactSign,
  createLocalJWKSet,
  decodeJwt,
  decodeProtectedHeader,
  errors,
  jwtVerify,
  SignJWT,
} from 'jose';
import jwt from 'jsonwebtoken';
import { TokenError } from 'nestjs-jwks-rotation';
import { logs, outcome, startApp } from '../../support/app.js';
import { setTime, skipPauses, START, useFakeClock } from '../../support/clock.js';
import { overlapChecks } from '../../support/overlap.js';
import { faultyStore } from '../../support/stores.js';
import { ALGORITHMS, endlessToken, madeUpToken, segment } from '../../support/tokens.js';

const NOW = START / 1000;
const signBytes = (jwks, text, header = {}, options = undefined) =>
  new CompactSign(new TextEncoder().encode(text))
    .setProtectedHeader({ alg: jwks.alg, kid: jwks.kid, ...header })
    .sign(jwks.privateKey, options);

beforeEach(() => void skipPauses());

test.each(ALGORITHMS)(
  '%s agrees with jose in both directions, across a rotation',
  async (algorithm) => {
    const { jwks } = await startApp({ algorithm, secrets: false });
    const { getKey } = jwks;
    const tokens = [
      await jwks.sign({ sub: 'a' }),
      await endlessToken(jwks),
      await endlessToken(jwks, { kid: undefined }),
    ];
    await jwks.rotateKeys();
    tokens.push(await jwks.sign({ sub: 'a' }));
    for (const token of tokens) {
      expect(decodeProtectedHeader(token).alg).toBe(algorithm);
      expect((await jwks.verify(token)).sub).toBe('a');
      expect((await jwtVerify(token, getKey)).payload.sub).toBe('a');
    }
    await jwtVerify(tokens[0], createLocalJWKSet(jwks.jwks));
    await expect(webcrypto.subtle.exportKey('jwk', jwks.privateKey)).rejects.toThrow(
      'not extractable',
    );
  },
);

test("getKey refuses as jose's own key sets do", async () => {
  const { jwks } = await startApp();
  await expect(jwtVerify(madeUpToken('x'), jwks.getKey)).rejects.toThrow(errors.JWKSNoMatchingKey);
});

test.each(['EdDSA', 'ES256', 'RS256', 'PS256'])(
  'an %s key that is revoked while the thread pool checks its signature does not pass',
  async (algorithm: any) => {
    const store = faultyStore();
    const { jwks } = await startApp({ store, algorithm, secrets: false });
    const token = await jwks.sign({});
    const old = jwks.kid;
    await jwks.rotateKeys();
    await overlapChecks(jwks);
    const verification = outcome(jwks.verify(token));
    // On a memory store this takes no turn of the event loop, so it ends before the pool answers.
    await jwks.revokeKey(old);
    expect(await verification).toBe('TOKEN_REVOKED');
  },
);

test('an Ed25519 key verifies under both its names', async () => {
  const { jwks } = await startApp();
  const token = await endlessToken(jwks, { alg: 'Ed25519' });
  expect(await outcome(jwks.verify(token))).toBe('valid');
  expect(await outcome(jwtVerify(token, jwks.getKey))).toBe('valid');
});

test('P-521 coordinates that begin with a zero byte keep their length', async () => {
  const { jwks } = await startApp({ algorithm: 'ES512', secrets: false });
  for (let count = 0; count < 15; count++) await jwks.rotateKeys();
  const coordinates = jwks.jwks.keys
    .flatMap(({ x, y }) => [x, y])
    .map((text) => Buffer.from(text, 'base64url'));
  expect(coordinates.some((bytes) => bytes[0] === 0)).toBe(true);
  expect(new Set(coordinates.map((bytes) => bytes.length))).toEqual(new Set([66]));
});

describe('signing', () => {
  beforeEach(() => useFakeClock());

  test('signs a class instance as its JSON, and leaves non-ASCII text as it is', async () => {
    class Dto {
      name = 'Zoë 山田 🔑';
      born = new Date(0);
      hidden = undefined;
    }
    const { jwks } = await startApp();
    expect(await jwks.verify(await jwks.sign(new Dto()))).toEqual({
      name: 'Zoë 山田 🔑',
      born: '1970-01-01T00:00:00.000Z',
      iat: NOW,
      exp: NOW + 900,
    });
  });

  test('takes each claim from the options, else the payload, else the defaults', async () => {
    const { jwks } = await startApp({ tokens: { issuer: 'i', audience: 'a' } });
    const payload = { iss: 'pi', aud: 'pa', sub: 'ps', exp: NOW + 5, iat: 1 };
    const options = {
      issuer: 'oi',
      audience: ['x', 'y'],
      subject: 'os',
      jwtId: 'j',
      expiresIn: 60,
      notBefore: '10s',
      header: { typ: 'at+jwt' },
    };
    expect(decodeJwt(await jwks.sign({}))).toEqual({
      iss: 'i',
      aud: 'a',
      iat: NOW,
      exp: NOW + 900,
    });
    expect(decodeJwt(await jwks.sign(payload))).toEqual({ ...payload, iat: NOW });
    const token = await jwks.sign(payload, options);
    expect(decodeJwt(token)).toEqual({
      iss: 'oi',
      aud: ['x', 'y'],
      sub: 'os',
      jti: 'j',
      iat: NOW,
      nbf: NOW + 10,
      exp: NOW + 60,
    });
    expect(decodeProtectedHeader(token)).toEqual({ alg: 'EdDSA', typ: 'at+jwt', kid: jwks.kid });
    expect(payload.iat).toBe(1);
  });

  test.each([
    [{}, { expiresIn: '22d' }, 'raise expirationTime'],
    [{ exp: NOW + 22 * 86400 }, {}, 'raise expirationTime'],
    [{ exp: 'soon' }, {}, 'exp must be a number'],
    [{ exp: Infinity }, {}, 'exp must be a number'],
    [{}, { expiresIn: 'soon' }, 'expiresIn: "soon" is not a duration. Use seconds'],
    [{}, { expiresin: 5 }, 'Did you mean "expiresIn"?'],
    [{}, { header: { alg: 'none' } }, 'header.alg: cannot be set'],
    [[], {}, 'must be an object'],
    [null, {}, 'must be an object'],
    [new Date(), {}, 'must be an object'],
  ])('refuses %j with %j', async (payload, options, message) => {
    await expect((await startApp()).jwks.sign(payload, options)).rejects.toThrow(message);
  });

  test('neither makes nor takes a token over 16 KiB', async () => {
    const { jwks } = await startApp();
    const payload = { text: 'x'.repeat(12_300) };
    await expect(jwks.sign(payload)).rejects.toThrow('Put less in the payload');
    await expect(jwks.verify(await signBytes(jwks, JSON.stringify(payload)))).rejects.toThrow(
      'over 16 KiB',
    );
  });
});

describe.each([10, false])('verifying with cache: %p', (cache) => {
  beforeEach(() => useFakeClock());

  test.each([
    [{ exp: NOW + 1 }, {}, 'valid'],
    [{ exp: NOW }, {}, 'TOKEN_EXPIRED'],
    [{ exp: NOW - 4 }, { clockTolerance: 5 }, 'valid'],
    [{ exp: `${NOW + 9}` }, {}, 'INVALID_TOKEN'],
    [{ exp: null }, {}, 'INVALID_TOKEN'],
    [{ iat: NOW + 2, nbf: NOW + 2 }, { maxAge: 60 }, 'valid'],
    [{ nbf: NOW + 2 }, { clockTolerance: 0 }, 'INVALID_TOKEN'],
    [{ nbf: NOW + 4 }, {}, 'INVALID_TOKEN'],
    [{ iat: NOW - 61 }, { maxAge: '1m' }, 'TOKEN_EXPIRED'],
    [{}, { maxAge: '1m' }, 'INVALID_TOKEN'],
    [{ iss: 'a' }, { issuer: ['a', 'b'] }, 'valid'],
    [{ iss: 'a' }, { issuer: 'ab' }, 'INVALID_TOKEN'],
    [{}, { issuer: 'a' }, 'INVALID_TOKEN'],
    [{ aud: ['a', 'b'] }, { audience: 'b' }, 'valid'],
    [{ aud: 'ab' }, { audience: 'b' }, 'INVALID_TOKEN'],
    [{ aud: 'a' }, { audience: [] }, 'INVALID_TOKEN'],
    [{ sub: 'a' }, { subject: 'b' }, 'INVALID_TOKEN'],
    [{ sub: 'a' }, { subject: '' }, 'INVALID_TOKEN'],
    [{ jti: 'a' }, { jwtId: 'b' }, 'INVALID_TOKEN'],
    [{ sub: 'a' }, { requiredClaims: ['sub'] }, 'valid'],
    [{}, { requiredClaims: ['toString'] }, 'INVALID_TOKEN'],
  ])('%j with %j is %s', async (claims, options, expected) => {
    const { jwks } = await startApp({ guard: { cache }, secrets: false });
    const token = await signBytes(jwks, JSON.stringify(claims));
    await outcome(jwks.verify(token));
    expect(await outcome(jwks.verify(token, options))).toBe(expected);
  });

  test("applies the module's issuer and audience, also under other options", async () => {
    const { jwks } = await startApp({ guard: { cache }, tokens: { issuer: 'i', audience: 'a' } });
    expect(await outcome(jwks.verify(await jwks.sign({})))).toBe('valid');
    expect(
      await outcome(jwks.verify(await jwks.sign({ aud: 'b' }), { maxAge: 9, audience: undefined })),
    ).toBe('INVALID_TOKEN');
    expect(await outcome(jwks.verify(await jwks.sign({ iss: 'j' })))).toBe('INVALID_TOKEN');
  });

  test("one call's options neither open nor close a token for the next call", async () => {
    const { jwks } = await startApp({ guard: { cache }, tokens: { audience: 'a' } });
    const rules = { a: undefined, b: { audience: 'b' } };
    for (const order of ['aabbaa', 'bbaabb']) {
      for (const aud of ['a', 'b']) {
        const token = await jwks.sign({ aud, order });
        for (const asked of order) {
          expect(await outcome(jwks.verify(token, rules[asked]))).toBe(
            asked === aud ? 'valid' : 'INVALID_TOKEN',
          );
        }
      }
    }
  });

  test.each(['EdDSA', 'ES256', 'RS256'])(
    '%s: refuses every one-character change to a token that it has just passed',
    async (algorithm) => {
      const { jwks } = await startApp({ algorithm, guard: { cache }, secrets: false } as any);
      const token = await jwks.sign({ sub: 'a' });
      const forgeries = [...token].map(
        (char, at) => token.slice(0, at) + (char === 'A' ? 'B' : 'A') + token.slice(at + 1),
      );
      expect(await outcome(jwks.verify(token))).toBe('valid');
      const outcomes = await Promise.all(
        [...forgeries, token.slice(0, -1), `${token}A`, `${token}.`].map((forgery) =>
          outcome(jwks.verify(forgery)),
        ),
      );
      expect(new Set(outcomes)).toEqual(new Set(['INVALID_TOKEN']));
      expect(await outcome(jwks.verify(token))).toBe('valid');
    },
  );

  test('keeps a claim named __proto__ as a claim', async () => {
    const { jwks } = await startApp({ guard: { cache } });
    const text = '{"__proto__":{"admin":true,"__proto__":{"root":true}}}';
    const claims = await jwks.verify(await signBytes(jwks, text));
    expect([claims.admin, JSON.stringify(claims)]).toEqual([undefined, text]);
  });

  test('gives each caller its own claims, and notices expiry', async () => {
    const { jwks } = await startApp({ guard: { cache } });
    const payload = { sub: 'a', roles: ['user'], org: { none: null, teams: [1, { ids: [[2]] }] } };
    const token = await jwks.sign(payload);
    for (let count = 0; count < 3; count++) {
      const claims = await jwks.verify<any>(token);
      expect(claims).toMatchObject(payload);
      claims.sub = claims.org.none = 'b';
      claims.roles.push('admin');
      claims.org.teams[1].ids[0].push(3);
    }
    setTime(START + 900_000);
    await expect(jwks.verify(token)).rejects.toThrow(
      new TokenError('TOKEN_EXPIRED', 'The token has expired.'),
    );
  });
});

test('refuses malformed and forged tokens with 401', async () => {
  const { jwks, get, tokens } = await startApp({ algorithm: 'RS256' });
  const good = await jwks.sign({ sub: 'a' });
  const [head, body, signature] = good.split('.');
  const withHeader = (header) => `${segment(header)}.${body}.${signature}`;
  const publicPem = createPublicKey({ key: jwks.jwks.keys[0], format: 'jwk' }).export({
    type: 'spki',
    format: 'pem',
  });
  const stranger = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const byStranger = (header) =>
    jwt.sign({}, stranger.privateKey, { header: { alg: 'RS256', ...header } });
  const bad = {
    undefined: 'undefined',
    'two segments': `${head}.${body}`,
    'four segments': `${good}.${signature}`,
    'bad base64': `${head}.${body}!.${signature}`,
    'padded signature': `${good}==`,
    'another spelling of the signature':
      good.slice(0, -1) + String.fromCharCode(good.charCodeAt(good.length - 1) + 1),
    'no signature': `${head}.${body}.`,
    'changed payload': `${head}.${segment({ sub: 'b' })}.${signature}`,
    'null header': withHeader(null),
    'array header': withHeader([]),
    'null payload': await signBytes(jwks, 'null'),
    'array payload': await signBytes(jwks, '[]'),
    'kid is an object': withHeader({ alg: 'RS256', kid: {} }),
    'kid is a path': withHeader({ alg: 'RS256', kid: '../x' }),
    'kid is __proto__': withHeader({ alg: 'RS256', kid: '__proto__' }),
    'alg is constructor': withHeader({ alg: 'constructor', kid: jwks.kid }),
    'alg none': `${segment({ alg: 'none', kid: jwks.kid })}.${body}.`,
    'HS256 keyed with our public key': await new SignJWT({})
      .setProtectedHeader({ alg: 'HS256', kid: jwks.kid })
      .sign(new TextEncoder().encode(publicPem as string)),
    'unknown crit': await signBytes(jwks, '{}', { crit: ['x'], x: 1 }, { crit: { x: true } }),
    'its own jwk': byStranger({ jwk: stranger.publicKey.export({ format: 'jwk' }) }),
    'our kid on another key': byStranger({ kid: jwks.kid }),
    'magic link': await tokens.signToken({ keyId: 'magic_link', payload: {} }),
  };
  expect((await get('/me', good)).status).toBe(200);
  for (const [name, token] of Object.entries(bad)) {
    const { status, body } = await get('/me', token);
    expect([name, status, body.code]).toEqual([name, 401, 'INVALID_TOKEN']);
  }
});

test('shows no secret in logs or when a service is printed', async () => {
  const current = 'given-secret-given-secret-given-secret';
  const app = await startApp({
    store: faultyStore(),
    secrets: { keys: { magic_link: { current } } },
  });
  const token = await app.jwks.sign({});
  await app.jwks.verify(token);
  await app.secrets.rotateSecrets();
  const printed = inspect([app.jwks, app.secrets, app.tokens, logs], {
    depth: 12,
    showHidden: true,
  });
  for (const secret of [current, app.secrets.getCurrent('magic_link'), token]) {
    expect(printed).not.toContain(secret);
  }
});
