import { createRemoteJWKSet, jwtVerify } from 'jose';
import { PLATFORMS, startApp } from '../../support/app.js';
import { ALGORITHMS } from '../../support/tokens.js';

const PATH = '/.well-known/jwks.json';

describe.each(PLATFORMS)('on %s', (platform) => {
  test('serves public keys only, with caching and open CORS', async () => {
    const { http, jwks } = await startApp({}, { platform });
    const { body, headers } = await http.get(`${PATH}?x=1`).expect(200);
    expect(body).toEqual({
      keys: [
        {
          kty: 'OKP',
          crv: 'Ed25519',
          x: expect.any(String),
          kid: jwks.kid,
          use: 'sig',
          alg: 'EdDSA',
        },
      ],
    });
    expect(headers).toMatchObject({
      'content-type': 'application/json',
      'cache-control': 'public, max-age=300',
      'access-control-allow-origin': '*',
    });
    await http.head(PATH).expect(200).expect('ETag', headers.etag);
    await http.post(PATH).expect(404);
    await http.get(`${PATH}/more`).expect(404);
  });

  test('answers 304 until the keys change', async () => {
    const { http, jwks } = await startApp({}, { platform });
    const { etag } = (await http.get(PATH)).headers;
    await http.get(PATH).set('If-None-Match', etag).expect(304, '');
    await http.get(PATH).set('If-None-Match', `"other", W/${etag}`).expect(304);
    await jwks.rotateKeys();
    expect((await http.get(PATH).set('If-None-Match', etag).expect(200)).body.keys).toHaveLength(2);
  });

  test("takes the user's path, and the user's headers over ours", async () => {
    const controller = {
      path: '/auth/',
      endpoint: 'keys',
      headers: { 'Cache-Control': 'no-store', 'X-A': 'b' },
    };
    const { http } = await startApp({ controller }, { platform });
    await http.get('/auth/keys').expect(200).expect('Cache-Control', 'no-store').expect('X-A', 'b');
    await http.get(PATH).expect(404);
  });

  test('has no route with controller: false', async () => {
    await (await startApp({ controller: false }, { platform })).http.get(PATH).expect(404);
  });
});

test('keeps max-age well under a short publishAhead', async () => {
  const { http } = await startApp({ rotationInterval: '10m' });
  await http.get(PATH).expect('Cache-Control', 'public, max-age=30');
});

test.each(ALGORITHMS)(
  'a jose client that fetched once accepts %s from after the rotation',
  async (algorithm) => {
    const { jwks, url } = await startApp({ algorithm, publishAhead: '7d', secrets: false });
    const keys = createRemoteJWKSet(new URL(url + PATH), {
      cooldownDuration: Infinity,
      cacheMaxAge: Infinity,
    });
    const before = await jwtVerify(await jwks.sign({}), keys);
    await jwks.rotateKeys();
    const after = await jwtVerify(await jwks.sign({}), keys);
    expect(after.protectedHeader.kid).not.toBe(before.protectedHeader.kid);
  },
);
