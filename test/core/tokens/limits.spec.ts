import { CompactSign } from 'jose';
import { logs, outcome, startApp } from '../../support/app.js';

const signBytes = (jwks, bytes) =>
  new CompactSign(Uint8Array.from(bytes))
    .setProtectedHeader({ alg: jwks.alg, kid: jwks.kid })
    .sign(jwks.privateKey);
/** A payload of this many levels, itself included. */
const nested = (levels, [open, close] = ['[', ']']) =>
  `{"a":${open.repeat(levels - 1)}1${close.repeat(levels - 1)}}`;

test('a payload must be UTF-8', async () => {
  const { jwks, get } = await startApp();
  const withSub = (...bytes) =>
    signBytes(jwks, [...Buffer.from('{"sub":"'), ...bytes, ...Buffer.from('"}')]);
  for (const bytes of [[0xff], [0xc0, 0xaf], [0xed, 0xa0, 0x80], [0xe2, 0x82]]) {
    const { body } = await get('/me', await withSub(...bytes)).expect(401);
    expect(body.message).toBe("The token's payload is not UTF-8.");
  }
  await get('/me', await withSub(...Buffer.from('é\ufffd😀'))).expect(200, { sub: 'é\ufffd😀' });
});

test('a payload may have 64 levels, to sign and to verify', async () => {
  const { jwks, get } = await startApp();
  await get('/me', await jwks.sign(JSON.parse(nested(64)))).expect(200);
  for (const text of [nested(65), nested(65, ['{"a":', '}']), nested(4500)]) {
    const { body } = await get('/me', await signBytes(jwks, Buffer.from(text))).expect(401);
    expect(body.message).toContain('64 levels');
  }
  await expect(jwks.sign(JSON.parse(nested(65)))).rejects.toThrow('64 levels');
});

test('a token that would expire before it is valid is not signed', async () => {
  const { jwks, tokens } = await startApp();
  const later = Math.floor(Date.now() / 1000) + 3600;
  for (const signing of [
    () => jwks.sign({}, { notBefore: '1h' }),
    () => jwks.sign({}, { notBefore: '1h', expiresIn: '1h' }),
    () => jwks.sign({ nbf: later }),
    () => tokens.signToken({ keyId: 'magic_link', payload: {}, notBefore: '1h' }),
  ]) {
    await expect(signing()).rejects.toThrow(/never be valid.*expiresIn/);
  }
  await jwks.sign({}, { notBefore: '1h', expiresIn: '2h' });
  const expired = await jwks.sign({}, { notBefore: 0, expiresIn: -1 });
  expect(await outcome(jwks.verify(expired))).toBe('TOKEN_EXPIRED');
});

test.each([
  [{}, 10_000, 12_000, '431'],
  [{ cookie: 'session' }, 2700, 3100, 'cookie'],
])(
  'with the guard %j, a token too long to send draws one warning',
  async (guard, fits, over, why) => {
    const { jwks } = await startApp({ guard });
    await jwks.sign({ text: 'x'.repeat(fits) });
    expect(logs.warn).toEqual([]);
    for (const letter of 'xy') await jwks.sign({ text: letter.repeat(over) });
    expect(logs.warn).toEqual([expect.stringContaining(why)]);
    expect(logs.warn[0].length).toBeLessThan(300);
  },
);
