import { Controller, Get, Injectable, UseGuards } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { AcceptKeys, CurrentUser, JwtAuthGuard, Public } from 'nestjs-jwks-rotation';
import supertest from 'supertest';
import { logs, onCleanUp, startApp } from '../../support/app.js';

const linkFor = ({ tokens }) => tokens.signToken({ keyId: 'magic_link', payload: { sub: 'a' } });

test('@AcceptKeys applies the guard, on a method or a class', async () => {
  @Controller('method')
  class OnMethod {
    @AcceptKeys('magic_link')
    @Get()
    closed(@CurrentUser() user) {
      return user.sub;
    }
  }
  @AcceptKeys('magic_link')
  @Controller('class')
  class OnClass {
    @Get()
    closed(@CurrentUser() user) {
      return user.sub;
    }

    @Public()
    @Get('open')
    open() {}
  }
  const app = await startApp({}, { controllers: [OnMethod, OnClass] });
  for (const path of ['/method', '/class']) {
    await app.http.get(path).expect(401);
    await app.get(path, await app.jwks.sign({})).expect(401);
    await app.get(path, await linkFor(app)).expect(200, 'a');
  }
  await app.http.get('/class/open').expect(200);
});

describe('@AcceptKeys leaves the guard where the app has put it', () => {
  const fromQuery = {
    canActivate(context) {
      const { headers, query } = context.switchToHttp().getRequest();
      return !!(headers.authorization = `Bearer ${query.token}`);
    },
  };
  const loadUser = {
    canActivate: (context) => !!(context.switchToHttp().getRequest().user = { sub: 'loaded' }),
  };
  @Controller()
  class Routes {
    @UseGuards(fromQuery, JwtAuthGuard, loadUser)
    @AcceptKeys('magic_link')
    @Get('listed')
    listed(@CurrentUser('sub') sub) {
      return sub;
    }

    @AcceptKeys('magic_link')
    @Get('global')
    global(@CurrentUser('sub') sub) {
      return sub;
    }
  }

  test('among the guards of a route', async () => {
    const app = await startApp({}, { controllers: [Routes] });
    await app.http.get(`/listed?token=${await linkFor(app)}`).expect(200, 'loaded');
  });

  test('among the global guards', async () => {
    const providers = [
      { provide: APP_GUARD, useClass: JwtAuthGuard },
      { provide: APP_GUARD, useValue: loadUser },
    ];
    const app = await startApp({}, { controllers: [Routes], providers });
    await app.get('/global', await linkFor(app)).expect(200, 'loaded');
  });

  test('in a test that overrides the guard, and has no JwksModule', async () => {
    const module = await Test.createTestingModule({ controllers: [Routes] })
      .overrideGuard(JwtAuthGuard)
      .useValue({ canActivate: () => true })
      .compile();
    const app = module.createNestApplication({ logger: false });
    onCleanUp(() => app.close());
    await app.listen(0, '127.0.0.1');
    const http = supertest(await app.getUrl());
    await http.get('/listed').expect(200, 'loaded');
    await http.get('/global').expect(500);
  });
});

test('a guard closes what a @Public further away has opened', async () => {
  @Injectable()
  class OwnGuard extends JwtAuthGuard {}
  const other = { canActivate: () => true };
  @Public()
  @Controller('public')
  class Open {
    @Get('plain')
    plain() {}

    @UseGuards(JwtAuthGuard)
    @Get('guarded')
    guarded() {}

    @UseGuards(OwnGuard)
    @Get('subclass')
    subclass() {}

    @UseGuards(other)
    @Get('other')
    other() {}

    @Public()
    @UseGuards(JwtAuthGuard)
    @Get('both')
    both() {}
  }
  @UseGuards(JwtAuthGuard)
  @Controller('heir')
  class Heir extends Open {}
  @Public()
  class Reopened extends Heir {}
  @UseGuards(other)
  @Controller('reopened')
  class Last extends Reopened {}

  const controllers = [Open, Heir, Last];
  const { http, get, jwks } = await startApp({ guard: { global: true } }, { controllers });
  for (const path of ['/public/guarded', '/public/subclass', '/heir/plain']) {
    await http.get(path).expect(401);
    await get(path, await jwks.sign({})).expect(200);
  }
  for (const path of ['/public/plain', '/public/other', '/public/both', '/reopened/plain']) {
    await http.get(path).expect(200);
  }
});

test('a misspelt ring is named at the start, with its place', async () => {
  class Base {
    @AcceptKeys('jwks', 'magik_link')
    @Get()
    inherited() {}
  }
  @Controller('typo')
  class Links extends Base {}
  @AcceptKeys('acess_token')
  @Injectable()
  class Gateway {
    get trap() {
      throw new Error('A getter was read.');
    }
  }
  await startApp({}, { controllers: [Links], providers: [Gateway] });
  expect(logs.error.sort()).toEqual([
    expect.stringMatching(/^@AcceptKeys on Gateway: .*Did you mean "access_token"/),
    expect.stringMatching(/^@AcceptKeys on Links.inherited: .*Did you mean "magic_link"/),
  ]);
});
