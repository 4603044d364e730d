// What a release has stored must open in every later one. Add fixtures, and never change one.
import { unpack } from '../../support/fixtures.js';
import { refusal, startProvider, Visit } from '../../support/oidc.js';

async function open() {
  const fixture = unpack('format-1-oidc');
  const app = await startProvider(fixture.options);
  return { ...fixture, app, visit: await Visit.to(app) };
}

test("a refresh token and a browser's session of format 1 still work", async () => {
  const { app, visit, refreshToken, cookies } = await open();
  const { access_token } = await visit.refresh(refreshToken);
  expect((await app.get('/orders', access_token)).body.sub).toBe('alice');
  for (const [name, cookie] of cookies) visit.cookies.set(name, cookie);
  expect((await visit.authorize({ prompt: 'none' })).location).toMatch(/callback\?code=/);
});

test('a spent code of format 1 is refused, and its reuse ends the login', async () => {
  const { app, visit, spentCode, verifier, accessToken, refreshToken } = await open();
  await app.get('/orders', accessToken).expect(200);
  expect(await refusal(visit.exchange(spentCode, undefined, verifier))).toBe('invalid_grant');
  await app.get('/orders', accessToken).expect(401);
  expect(await refusal(visit.refresh(refreshToken))).toBe('invalid_grant');
});
