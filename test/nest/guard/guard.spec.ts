import { Controller, Get, Inject, Query, UseGuards } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { AcceptKeys, JwksService, JwtAuthGuard, Public } from 'nestjs-jwks-rotation';
import { logs, PLATFORMS, startApp } from '../../support/app.js';

@Controller()
class Routes {
  constructor(@Inject(JwksService) private jwks) {}

  @Get('plain')
  plain() {}

  @Public()
  @Get('open')
  open() {}

  @Get('by-hand')
  byHand(@Query('token') token) {
    return this.jwks.verify(token);
  }

  @UseGuards(JwtAuthGuard)
  @AcceptKeys('magik_link')
  @Get('typo')
  typo() {}
}

@Public()
@Controller('public')
class PublicRoutes {
  @Get()
  open() {}

  @AcceptKeys('jwks', 'access_token')
  @Get('closed')
  closed() {}
}

test('classes that inherit one handler keep their own rules', async () => {
  @UseGuards(JwtAuthGuard)
  class Base {
    @Get()
    handle() {}
  }
  @Public()
  @Controller('a')
  class Open extends Base {}
  @Controller('b')
  class Closed extends Base {}
  const { http } = await startApp({}, { controllers: [Open, Closed] });
  await http.get('/a').expect(200);
  await http.get('/b').expect(401);
});

describe.each(PLATFORMS)('on %s', (platform) => {
  const start = (options = {}, providers = []) =>
    startApp(options, { platform, providers, controllers: [Routes, PublicRoutes] });

  test('takes the scheme in any case, with extra spaces', async () => {
    const { http, jwks } = await start();
    const token = await jwks.sign({ sub: 'a' });
    const odd = [
      `bearer ${token}`,
      `BEARER   ${token}  `,
      `Bearer  ${token}`,
      `Bearer ${token}\xa0`,
    ];
    for (const header of [`Bearer ${token}`, ...odd]) {
      expect((await http.get('/me').set('Authorization', header)).body.sub).toBe('a');
    }
  });

  test('challenges a request that has no token', async () => {
    const { http } = await start();
    for (const headers of [{}, { Authorization: 'Bearer' }, { Authorization: 'Basic YTpi' }]) {
      const reply = await http
        .get('/me')
        .set(headers)
        .expect(401)
        .expect('WWW-Authenticate', 'Bearer');
      expect(reply.body).toEqual({
        statusCode: 401,
        code: 'TOKEN_REQUIRED',
        message: 'A token is required.',
      });
    }
  });

  test('says why a token is refused', async () => {
    const { get, jwks } = await start();
    const reply = await get('/me', await jwks.sign({}, { expiresIn: -1 })).expect(401);
    expect(reply.body.code).toBe('TOKEN_EXPIRED');
    expect(reply.headers['www-authenticate']).toBe(
      'Bearer error="invalid_token", error_description="The token has expired."',
    );
  });

  test('trusts a secret only where it is named, cached or not', async () => {
    const { get, jwks, tokens } = await start();
    const link = await tokens.signToken({ keyId: 'magic_link', payload: { sub: 'a' } });
    await get('/link', link).expect(200, { sub: 'a' });
    await get('/me', link).expect(401);
    await get('/me', await tokens.signToken({ keyId: 'access_token', payload: {} })).expect(401);
    await get('/link', await jwks.sign({})).expect(401);
  });

  test('follows guard.accept', async () => {
    const { get, jwks, tokens } = await start({ guard: { accept: ['access_token'] } });
    await get('/me', await tokens.signToken({ keyId: 'access_token', payload: {} })).expect(200);
    await get('/me', await jwks.sign({})).expect(401);
  });

  test("guard.global closes all but @Public routes, before the host's own guards", async () => {
    const users = [];
    const useValue = {
      canActivate: (context) => !!users.push(context.switchToHttp().getRequest().user?.sub),
    };
    const { get, http, jwks } = await start({ guard: { global: true } }, [
      { provide: APP_GUARD, useValue },
    ]);
    await get('/plain', await jwks.sign({ sub: 'a' })).expect(200);
    expect(users).toEqual(['a']);
    await http.get('/plain').expect(401);
    await http.get('/public/closed').expect(401);
    for (const path of ['/open', '/public', '/.well-known/jwks.json']) {
      await http.get(path).expect(200);
    }
  });

  test('a TokenError that the app does not catch is a 401', async () => {
    await (await start()).http.get('/by-hand?token=x').expect(401);
  });

  test('a misspelt ring closes its route and is named in the log', async () => {
    const { get, jwks } = await start();
    await get('/typo', await jwks.sign({})).expect(500);
    expect(logs.error.join()).toContain('Did you mean "magic_link"?');
  });
});
