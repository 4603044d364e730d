import { JsonWebTokenError, JwtService, NotBeforeError, TokenExpiredError } from '@nestjs/jwt';
import jwt from 'jsonwebtoken';
import { RotatingJwtService } from 'nestjs-jwks-rotation/jwt';
import { outcome, startApp } from '../../support/app.js';
import { skipPauses } from '../../support/clock.js';
import { ALGORITHMS } from '../../support/tokens.js';

const [ACCESS, REFRESH] = ['access', 'refresh'].map((name) => name.repeat(8));

beforeEach(() => void skipPauses());

describe('RotatingJwtService', () => {
  async function start(options = {}) {
    const app = await startApp(options, {
      providers: [{ provide: JwtService, useClass: RotatingJwtService }],
    });
    return { ...app, service: app.app.get(JwtService) };
  }

  test.each(ALGORITHMS)('signs and verifies %s, at once or not', async (algorithm) => {
    const { service, jwks, get } = await start({ algorithm, secrets: false });
    const tokens = [service.sign({ sub: 'a' }), await service.signAsync({ sub: 'a' })];
    await jwks.rotateKeys();
    for (const token of tokens) {
      expect([
        service.verify(token).sub,
        (await service.verifyAsync(token)).sub,
        service.decode(token).sub,
      ]).toEqual(['a', 'a', 'a']);
      await get('/me', token).expect(200);
    }
  });

  test.each<any>([
    [
      { jwtid: 'j', subject: 's', issuer: 'i' },
      { jwtid: 'j', subject: 's', issuer: 'i' },
    ],
    [{ jwtid: 'j' }, { jwtid: 'k' }],
    [{ audience: ['x', 'api-1'] }, { audience: /^api-\d$/ }],
    [{ audience: 'web' }, { audience: [/^api/, 'cli'] }],
    [{ expiresIn: -1 }, {}],
    [{ expiresIn: -1 }, { ignoreExpiration: true }],
    [{ expiresIn: -1 }, { clockTolerance: 30 }],
    [{ expiresIn: 60 }, { clockTimestamp: 4e9 }],
    [{ expiresIn: -1 }, { clockTimestamp: 0 }],
    [{ expiresIn: -1 }, { clockTimestamp: NaN }],
    [{ expiresIn: -1 }, { clockTimestamp: '' }],
    [{ notBefore: '1m' }, {}],
    [{ notBefore: '1m' }, { ignoreNotBefore: true }],
    [{}, { nonce: 'n' }],
    [{}, { nonce: 'other' }],
    [{ algorithm: 'HS256', keyid: 'k' }, { algorithms: ['HS256'] }],
  ])('agrees with JwtService on %j verified with %p', async (signOptions, verifyOptions) => {
    const result = (service) => {
      try {
        return service.verify(service.sign({ nonce: 'n' }, signOptions), verifyOptions).nonce;
      } catch (error) {
        return [TokenExpiredError, NotBeforeError, JsonWebTokenError].find(
          (kind) => error instanceof kind,
        ).name;
      }
    };
    expect(result((await start()).service)).toBe(result(new JwtService({ secret: 's' })));
  });

  test.each<any>([
    [{ clockTimestamp: 'now' }, 'clockTimestamp: "now" is not a number'],
    [{ audience: [undefined] }, 'audience[0]: must be text'],
    [{ audience: [{}] }, 'audience[0]: must be text'],
    [{ ignoreExpiration: 'no' }, 'ignoreExpiration: "no" is not true or false'],
    [{ ignoreExpiration: 'false' }, 'jwt expired'],
  ])('%p switches no check off', async (options, message) => {
    const { service } = await start();
    const token = service.sign({}, { expiresIn: -1, audience: 'other' });
    expect(() => service.verify(token, options)).toThrow(message);
    await expect(service.verifyAsync(token, options)).rejects.toThrow(message);
  });

  test('gives the whole token with complete: true, and refuses a payload that has no claims', async () => {
    const { service, jwks } = await start();
    expect(service.verify(service.sign({ a: 1 }), { complete: true })).toMatchObject({
      header: { kid: jwks.kid },
      payload: { a: 1 },
    });
    for (const payload of ['text', Buffer.from('x')]) {
      expect(() => service.sign(payload as any)).toThrow('object of claims');
    }
  });

  test('a call that passes an old secret gets the ring that took it over, and no other', async () => {
    const { service, secrets } = await start({
      importKeys: [{ key: ACCESS, algorithm: 'HS256' }],
      secrets: { keys: { refresh_token: { current: REFRESH } } },
    });
    await secrets.rotateSecrets();
    const made = {
      access: service.sign({}),
      refresh: service.sign({}, { secret: REFRESH }),
      own: service.sign({}, { secret: 'own' }),
    };
    const passing = (secret) =>
      Object.keys(made).filter((name) => {
        try {
          return service.verify(made[name], { secret });
        } catch {
          return false;
        }
      });
    expect([undefined, ACCESS, REFRESH, 'own'].map(passing)).toEqual([
      ['access'],
      ['access'],
      ['refresh'],
      ['own'],
    ]);
    jwt.verify(made.refresh, secrets.getCurrent('refresh_token'));
    await secrets.revokeSecrets();
    expect(await outcome(service.verifyAsync(jwt.sign({}, REFRESH), { secret: REFRESH }))).toBe(
      'INVALID_TOKEN',
    );
  });
});
