import jwt from 'jsonwebtoken';
import { passportSecretProvider } from 'nestjs-jwks-rotation/passport';
import { Strategy } from 'passport-jwt';
import { logs, startApp } from '../../support/app.js';
import { faultyStore } from '../../support/stores.js';
import { ALGORITHMS } from '../../support/tokens.js';

const ACCESS = 'access'.repeat(8);

describe('passportSecretProvider', () => {
  const authenticate = (secretOrKeyProvider, token) =>
    new Promise((resolve) => {
      const strategy = new Strategy(
        { jwtFromRequest: () => token, secretOrKeyProvider },
        (claims, done) => done(null, claims),
      );
      Object.assign(strategy, {
        success: () => resolve('valid'),
        fail: (error) => resolve(error.code ?? error.name),
      }).authenticate({} as any);
    });

  test.each(ALGORITHMS.slice(2))(
    'passes %s from another replica, and refuses what the guard does',
    async (algorithm) => {
      const options = {
        algorithm,
        store: faultyStore(),
        secrets: false,
        tokens: { audience: 'api' },
      };
      const provider = passportSecretProvider((await startApp(options)).jwks);
      const { jwks } = await startApp(options);
      const tokens = [
        await jwks.sign({}),
        await jwks.sign({}, { expiresIn: -1 }),
        await jwks.sign({ aud: 'web' }),
        'junk',
      ];
      expect(await Promise.all(tokens.map((token) => authenticate(provider, token)))).toEqual([
        'valid',
        'TokenExpiredError',
        'INVALID_TOKEN',
        'INVALID_TOKEN',
      ]);
    },
  );

  test('serves a secret, also one whose file ends in a newline', async () => {
    const { jwks } = await startApp({
      secrets: { keys: { access_token: { current: `${ACCESS}\n` } } },
    });
    const provider = passportSecretProvider(jwks, { accept: ['access_token'] });
    for (const secret of [ACCESS, `${ACCESS}\n`]) {
      expect(await authenticate(provider, jwt.sign({}, secret))).toBe('valid');
    }
  });

  test('says at start that EdDSA cannot work', async () => {
    const store = faultyStore();
    const { jwks } = await startApp({ store });
    expect(() => passportSecretProvider(jwks)).toThrow(
      "passport-jwt cannot verify EdDSA. Set algorithm to 'ES256'",
    );
    passportSecretProvider((await startApp({ store, algorithm: 'ES256' })).jwks);
    expect(logs.warn).toEqual([expect.stringContaining('earlier EdDSA keys')]);
  });
});
