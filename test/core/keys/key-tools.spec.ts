import { webcrypto } from 'node:crypto';
import { importJWK, importPKCS8, importSPKI, jwtVerify, SignJWT } from 'jose';
import { exportKey, generateKeyPair, generateSecret } from 'nestjs-jwks-rotation';
import { ALGORITHMS } from '../../support/tokens.js';

test.each(ALGORITHMS)('makes a %s pair whose exports jose can use', async (alg: any) => {
  const { privateKey, publicKey } = await generateKeyPair(alg);
  const token = await new SignJWT({ sub: 'a' })
    .setProtectedHeader({ alg })
    .sign(await importPKCS8(exportKey(privateKey, 'pem'), alg));
  const fromPem = await importSPKI(exportKey(publicKey, 'pem'), alg, { extractable: true });
  for (const key of [fromPem, await importJWK(exportKey(publicKey, 'jwk'), alg)]) {
    expect((await jwtVerify(token, key)).payload.sub).toBe('a');
  }
  if (/^[RP]/.test(alg)) expect(() => exportKey(publicKey, 'raw')).toThrow('no raw form');
  else {
    expect(
      exportKey(publicKey, 'raw').equals(
        Buffer.from(await webcrypto.subtle.exportKey('raw', fromPem)),
      ),
    ).toBe(true);
  }
});

test('makes a secret whose text is the key', () => {
  const secret = generateSecret();
  expect(secret).toMatch(/^[\da-f]{128}$/);
  expect(exportKey(secret, 'raw').toString()).toBe(secret);
  expect(exportKey(secret, 'jwk')).toEqual({
    kty: 'oct',
    k: Buffer.from(secret).toString('base64url'),
  });
  expect(() => exportKey(secret, 'pem')).toThrow('a secret has no PEM');
});

test('refuses a weak key', async () => {
  await expect(generateKeyPair('RS256', { modulusLength: 1024 })).rejects.toThrow('modulusLength');
});
