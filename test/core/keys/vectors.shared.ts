import { readFileSync } from 'node:fs';
import { ALGORITHMS } from '../../../lib/core/keys/algorithms.js';
import { deriveKey } from '../../../lib/core/keys/cipher.js';
import { fromJwks } from '../../../lib/core/keys/jwk.js';
import { outcome, startApp } from '../../support/app.js';

const read = (name) => JSON.parse(readFileSync(`../shared/vectors/${name}`, 'utf8'));
const hex = (text) => Buffer.from(text, 'hex');

test.each<any>(read('hkdf.json'))('HKDF: $source', ({ ikm, salt, info, length, okm }) => {
  expect(deriveKey(hex(ikm), hex(info), hex(salt), length).toString('hex')).toBe(okm);
});

// Their payloads are not JWT claims, so they are checked below the services.
test.each<any>([...read('ml-dsa.json'), ...read('jws.json')])(
  'the $alg signature of $source verifies, and not with a byte changed',
  async ({ alg, jwk, jws, compact = jws }) => {
    await ALGORITHMS[alg].load?.();
    const [, signed, signature] = /^(.*)\.(.*)$/.exec(compact);
    const verifies = (data) =>
      ALGORITHMS[alg].verify(
        Buffer.from(data),
        fromJwks([jwk]).found[0].key,
        Buffer.from(signature, 'base64url'),
      );
    expect([verifies(signed), verifies(`f${signed.slice(1)}`)]).toEqual([true, false]);
  },
);

test.each<any>(read('ml-dsa.json'))(
  "the $alg seed gives the vector's public key and kid, and signs",
  async ({ jwk: { kid, ...jwk } }) => {
    const { jwks } = await startApp({ importKeys: [{ key: jwk, sign: true }] });
    expect(jwks.jwks.keys[0]).toMatchObject({ kid, pub: jwk.pub });
    expect(await outcome(jwks.verify(await jwks.sign({})))).toBe('valid');
  },
);
