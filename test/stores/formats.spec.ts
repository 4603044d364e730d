// What a release has stored must open in every later one. Add fixtures, and never change one.
// Their keys were made for these files and guard nothing.
import { decodeJwt } from 'jose';
import { startWithEncryption } from '../features/encryption/start.js';
import { startWithRefresh } from '../features/sessions/start.js';
import { outcome } from '../support/app.js';
import { unpack } from '../support/fixtures.js';

test.each(['format-1-plain', 'format-1-sealed'])(
  'the keys, secrets and revocations of %s open',
  async (name) => {
    const { options, tokens, magicLink } = unpack(name);
    const { jwks, secrets } = await startWithRefresh(options);
    for (const { token, result } of tokens) expect(await outcome(jwks.verify(token))).toBe(result);
    expect(secrets.get('magic_link')).toEqual(magicLink);
  },
);

test('the logins and links of format 1 still work', async () => {
  const { options, refreshToken, link } = unpack('format-1-sealed');
  const { jwks, sessions, links } = await startWithRefresh(options);
  expect((await jwks.verify((await sessions.refresh(refreshToken)).accessToken)).sub).toBe('ada');
  expect((await links.consume('magic_link', link)).sub).toBe('ada');
});

test('the encrypted and tokenized values of format 1 open', async () => {
  const { options, encrypted, fields, blindIndex, tokenized } = unpack('format-1-sealed');
  const { encryption, vault } = await startWithEncryption(options);
  expect(await encryption.decrypt(encrypted, { context: 'c', tenant: 't' })).toBe('text');
  expect(await encryption.decryptFields(fields, ['a.b'])).toEqual({ a: { b: [1] } });
  expect(encryption.blindIndex('text', { context: 'c' })).toBe(blindIndex);
  expect([
    await vault.detokenize(tokenized),
    await vault.tokenize('text', { format: 'luhn', deterministic: true }),
  ]).toEqual(['text', tokenized]);
});

test('a login of format 1 is listed from its next refresh', async () => {
  const { options, refreshToken, now } = unpack('format-1-sealed');
  const { sessions, revocation } = await startWithRefresh(options);
  const sid = decodeJwt(refreshToken).sid as string;
  await expect(revocation.revokeSession(sid, { sub: 'ada' })).rejects.toThrow('was not ended');
  expect(await sessions.list('ada')).toEqual([]);
  await sessions.refresh(refreshToken);
  expect(await sessions.list('ada')).toMatchObject([{ refreshedAt: now + 1000 }]);
});

test('a tokenized value in the files of format 1 is re-encrypted once its token is given', async () => {
  const { options, tokenized } = unpack('format-1-sealed');
  const { encryption, vault } = await startWithEncryption(options);
  expect(await vault.describe(tokenized)).toEqual({ metadata: undefined, expiresAt: null });
  await encryption.rotateKeys();
  expect((await vault.reencryptAll()).skipped).toBe(2);
  expect(await vault.reencryptAll({ tokens: [tokenized, 'junk'] })).toEqual({
    scanned: 1,
    reencrypted: 1,
    skipped: 0,
  });
  for (const { kid, status } of encryption.listKeys()) {
    if (status === 'deprecated') await encryption.destroyKey(kid, { confirm: kid });
  }
  expect(await vault.tokenize('text', { format: 'luhn', deterministic: true })).toBe(tokenized);
});
