import { ClassSerializerInterceptor, Controller, Get, VersioningType } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { map } from 'rxjs';
import { PLATFORMS, startApp } from '../../support/app.js';

const JWKS = '/.well-known/jwks.json';
const DISCOVERY = '/.well-known/openid-configuration';

const HOSTS = {
  'a global prefix': (app) => app.setGlobalPrefix('api'),
  'a prefix with exclusions': (app) => app.setGlobalPrefix('api', { exclude: ['health'] }),
  'a prefix that excludes the JWKS': (app) =>
    app.setGlobalPrefix('api', { exclude: ['.well-known/jwks.json'] }),
  'URI versioning': (app) =>
    app.setGlobalPrefix('api').enableVersioning({ type: VersioningType.URI, defaultVersion: '1' }),
  'header versioning': (app) =>
    app.enableVersioning({ type: VersioningType.HEADER, header: 'v', defaultVersion: '1' }),
  'a wrapping interceptor': (app) =>
    app.useGlobalInterceptors({
      intercept: (_context, next) => next.handle().pipe(map((data) => ({ data }))),
    }),
  ClassSerializerInterceptor: (app) =>
    app.useGlobalInterceptors(
      new ClassSerializerInterceptor(app.get(Reflector), { strategy: 'excludeAll' }),
    ),
  'a global guard that refuses all': (app) => app.useGlobalGuards({ canActivate: () => false }),
  'CORS for one origin': (app) => app.enableCors({ origin: 'https://app.example' }),
};

describe.each(PLATFORMS)('on %s', (platform) => {
  test.each(Object.entries(HOSTS))(
    'the JWKS and discovery stay bare, public and in place with %s',
    async (_name, setUp) => {
      const issuer = 'https://auth.example';
      const { http, jwks } = await startApp({ tokens: { issuer } }, { platform, setUp });
      await http.get(JWKS).expect(200, jwks.jwks).expect('Access-Control-Allow-Origin', '*');
      await http
        .get(DISCOVERY)
        .set('Host', 'evil.example')
        .expect(200, { issuer, jwks_uri: issuer + JWKS });
    },
  );

  test("a custom path follows the prefix, and the host's routes are untouched", async () => {
    const setUp = (app) => HOSTS['URI versioning'](app);
    const options = { controller: { path: 'auth' }, tokens: { issuer: 'https://a.example/' } };
    const { http, get, jwks } = await startApp(options, { platform, setUp });
    await http.get('/api/auth/jwks.json').expect(200);
    await http.get('/auth/jwks.json').expect(404);
    await get('/api/v1/me', await jwks.sign({})).expect(200);
    await http
      .get(DISCOVERY)
      .expect({ issuer: 'https://a.example/', jwks_uri: 'https://a.example/api/auth/jwks.json' });
  });

  test('an issuer with a path works whether or not a proxy strips it', async () => {
    const issuer = 'https://a.example/auth';
    const { http } = await startApp({ tokens: { issuer } }, { platform });
    for (const base of ['', '/auth']) {
      await http.get(base + DISCOVERY).expect({ issuer, jwks_uri: issuer + JWKS });
      await http.get(base + JWKS).expect(200);
    }
  });

  test("discovery gives way to the host's own", async () => {
    @Controller()
    class Own {
      @Get(DISCOVERY)
      own() {
        return { own: true };
      }
    }
    const { http } = await startApp(
      { tokens: { issuer: 'https://a.example' } },
      { platform, controllers: [Own] },
    );
    await http.get(DISCOVERY).expect(200, { own: true });
  });

  test.each([
    {},
    { tokens: { issuer: 'my-app' } },
    { tokens: { issuer: 'https://a.example' }, controller: false },
  ])('there is no discovery with %j', async (options) => {
    await (await startApp(options, { platform })).http.get(DISCOVERY).expect(404);
  });

  test('takes the token from a cookie only when told to, and the header first', async () => {
    const { http, jwks } = await startApp({ guard: { cookie: 'session' } }, { platform });
    const cookie = `theme=dark; session=${await jwks.sign({ sub: 'cookie' })}`;
    expect((await http.get('/me').set('Cookie', cookie)).body.sub).toBe('cookie');
    await http.get('/me').set('Cookie', cookie).set('Authorization', 'Bearer x').expect(401);
    await http.get('/me').set('Cookie', 'session=%E0%A4%A').expect(401);
    const plain = await startApp({}, { platform });
    await plain.http
      .get('/me')
      .set('Cookie', `session=${await plain.jwks.sign({})}`)
      .expect(401);
  });
});

test('@nestjs/swagger describes the JWKS at its real path, as public', async () => {
  let document;
  const setUp = (app) => {
    HOSTS['URI versioning'](app);
    document = SwaggerModule.createDocument(
      app,
      new DocumentBuilder().addSecurityRequirements('bearer').build(),
    );
  };
  await startApp({}, { setUp });
  expect(Object.keys(document.paths).sort()).toEqual([JWKS, '/api/v1/link', '/api/v1/me']);
  const { security, summary, responses } = document.paths[JWKS].get;
  expect([security, summary, Object.keys(responses)]).toEqual([
    [],
    expect.any(String),
    ['200', '304'],
  ]);
  expect(
    responses[200].content['application/json'].schema.properties.keys.items.required,
  ).toContain('kid');
});
