// What a release has stored must open in every later one. Add fixtures, and never change one.
// Their keys were made for these files and guard nothing.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { startWithEncryption } from '../features/encryption/start.js';
import { startWithRefresh } from '../features/sessions/start.js';
import { outcome, tempFolder } from '../support/app.js';
import { useFakeClock } from '../support/clock.js';

function unpack(name) {
  const fixture = JSON.parse(readFileSync(`test/fixtures/${name}.json`, 'utf8'));
  const keysDirectory = tempFolder();
  for (const [path, text] of Object.entries<string>(fixture.files)) {
    mkdirSync(dirname(join(keysDirectory, path)), { recursive: true });
    writeFileSync(join(keysDirectory, path), text);
  }
  useFakeClock(fixture.now + 1000);
  return { ...fixture, options: { keysDirectory, masterKey: fixture.masterKey } };
}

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
