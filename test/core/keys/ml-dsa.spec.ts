import { exportKey, generateKeyPair } from 'nestjs-jwks-rotation';
import { outcome, startApp, tempFolder } from '../../support/app.js';
import { newMasterKey } from '../../support/stores.js';

const SIZES = [
  ['ML-DSA-44', 1312, 2420],
  ['ML-DSA-65', 1952, 3309],
  ['ML-DSA-87', 2592, 4627],
] as const;
const bytesIn = (text) => Buffer.from(text, 'base64url').length;

describe.each([newMasterKey(), undefined])('sealed: %#', (masterKey) => {
  test.each(SIZES)(
    'a ring goes from EdDSA to %s and back with no refused token',
    async (name, keyBytes, signatureBytes) => {
      const options = { keysDirectory: tempFolder(), masterKey, secrets: false };
      const [replicas, tokens] = [[], []];
      for (const algorithm of ['EdDSA', name, name, 'EdDSA']) {
        replicas.push(await startApp({ ...options, algorithm }));
        tokens.push(await replicas.at(-1).jwks.sign({}));
        for (const { get } of replicas) {
          for (const token of tokens) await get('/me', token).expect(200);
        }
      }
      const { jwks, get } = replicas.at(-1);
      const jwk = jwks.jwks.keys.find(({ alg }) => alg === name);
      expect(Object.keys(jwk).sort()).toEqual(['alg', 'kid', 'kty', 'pub', 'use']);
      expect([jwk.kty, bytesIn(jwk.pub), bytesIn(tokens[1].split('.')[2])]).toEqual([
        'AKP',
        keyBytes,
        signatureBytes,
      ]);
      for (const forged of [
        tokens[1].replace(/\.[^.]+\./, '.e30.'),
        tokens[1].replace(/[^.]+$/, 'AAAA'),
      ]) {
        await get('/me', forged).expect(401);
      }
    },
  );
});

test('another service verifies it through the JWKS', async () => {
  const tokens = { issuer: 'auth', audience: 'api' };
  const { jwks, url } = await startApp({ algorithm: 'ML-DSA-44', tokens });
  const verifier = await startApp({
    role: 'verify',
    trustedIssuers: [{ ...tokens, jwksUri: `${url}/.well-known/jwks.json` }],
  });
  await verifier.get('/me', await jwks.sign({})).expect(200);
  expect(() => jwks.privateKey).toThrow('Use sign()');
});

test('a pair made by hand can be exported and imported', async () => {
  const { privateKey, publicKey } = await generateKeyPair('ML-DSA-65');
  const signer = await startApp({
    importKeys: [{ key: exportKey(privateKey, 'jwk'), sign: true }],
  });
  const verifier = await startApp({ importKeys: [{ key: exportKey(publicKey, 'pem') }] });
  expect(await outcome(verifier.jwks.verify(await signer.jwks.sign({})))).toBe('valid');
  expect([exportKey(privateKey, 'raw').length, exportKey(publicKey, 'raw').length]).toEqual([
    32, 1952,
  ]);
});
