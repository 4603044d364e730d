import { readdirSync, readFileSync } from 'node:fs';
import { outcome, published, startApp } from '../../support/app.js';
import { setTime, useFakeClock } from '../../support/clock.js';
import { serve } from '../../support/http.js';
import { segment } from '../../support/tokens.js';

const read = (name) => JSON.parse(readFileSync(`../shared/vectors/${name}`, 'utf8'));

test.each<any>(read('jws.json').filter((vector) => vector.payloadIsJwt))(
  '$source verifies at its time, and is expired at its exp',
  async ({ jwk, compact, claims, verifyAtSeconds }) => {
    useFakeClock(verifyAtSeconds * 1000);
    const { jwks } = await startApp({ importKeys: [{ key: jwk }] });
    expect(await jwks.verify(compact)).toEqual(claims);
    setTime(claims.exp * 1000);
    expect(await outcome(jwks.verify(compact))).toBe('TOKEN_EXPIRED');
  },
);

test.each<any>(read('thumbprints.json'))(
  'a key with no kid gets the thumbprint of $source',
  async (vector) => {
    const { jwks } = await startApp({ importKeys: [{ key: { ...vector.jwk, kid: undefined } }] });
    expect(published(jwks)).toContain(vector.thumbprint);
  },
);

test.each(readdirSync('../shared/vectors/jwks'))('every signing key of %s loads', async (name) => {
  const set = read(`jwks/${name}`);
  const { url } = await serve(() => set);
  const { jwks } = await startApp({
    role: 'verify',
    trustedIssuers: [{ issuer: 'i', audience: 'a', jwksUri: url }],
  });
  // We have no private halves. A loaded key refuses the signature, and any other is unknown.
  const reasons = await Promise.all(
    set.keys.map(({ kid }) =>
      jwks
        .verify(`${segment({ alg: 'RS256', kid })}.${segment({ iss: 'i' })}.AAAA`)
        .catch((error) => error.message),
    ),
  );
  expect(reasons).toEqual(
    set.keys.map(({ use, crv }) =>
      expect.stringContaining(
        use === 'enc' || crv === 'X25519'
          ? 'not signed by a trusted key'
          : 'signature is not valid',
      ),
    ),
  );
});
