import { Inject, Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader, NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { JwksModule, JwksService } from 'nestjs-jwks-rotation';
import { EncryptionModule } from 'nestjs-jwks-rotation/encryption';
import { slackCommand } from 'nestjs-jwks-rotation/notify';
import { OidcModule } from 'nestjs-jwks-rotation/oidc';
import { passportSecretProvider } from 'nestjs-jwks-rotation/passport';
import { JwksMetricsModule } from 'nestjs-jwks-rotation/prometheus';
import {
  RefreshModule,
  RefreshTokenService,
  RevocationService,
} from 'nestjs-jwks-rotation/refresh';
import { TenantsModule } from 'nestjs-jwks-rotation/tenants';
import { JwksTestingModule } from 'nestjs-jwks-rotation/testing';
import { Registry } from 'prom-client';
import { outcome, startApp } from '../support/app.js';

const jwksModule = () => JwksModule.forRoot({ store: 'memory:' });

function nested(...imports) {
  @Module({ imports })
  class Feature {}
  return Feature;
}

async function afterLogout(app, sessions = app) {
  const { accessToken, refreshToken } = await sessions
    .get(RefreshTokenService, { strict: sessions !== app })
    .issue({ sub: 'ada' });
  await sessions.get(RevocationService, { strict: sessions !== app }).revokeToken(refreshToken);
  return outcome(app.get(JwksService).verify(accessToken));
}

test.each<[string, (ours: any[]) => any]>([
  ['before JwksModule', (ours) => ({ module: nested(...ours), imports: [jwksModule()] })],
  ['deep in a feature', (ours) => ({ module: jwksModule(), imports: [nested(nested(...ours))] })],
  ['above JwksModule', (ours) => ({ module: nested(nested(jwksModule())), imports: ours })],
])('logouts and metrics take effect when their modules are imported %s', async (_name, place) => {
  const registry = new Registry();
  const { app } = await startApp(
    {},
    place([RefreshModule.forRoot(), JwksMetricsModule.forRoot({ registry })]),
  );
  expect(await afterLogout(app)).toBe('TOKEN_REVOKED');
  expect(await registry.metrics()).toContain('{result="TOKEN_REVOKED",key_state="active"} 1');
});

test("RefreshModule's options may inject a service that injects JwksService", async () => {
  @Injectable()
  class Users {
    constructor(@Inject(JwksService) readonly jwks) {}
  }
  @Module({ providers: [Users], exports: [Users] })
  class UsersModule {}
  const refresh = RefreshModule.forRootAsync({
    imports: [UsersModule],
    inject: [Users],
    useFactory: () => ({}),
  });
  const { app } = await startApp({}, { imports: [refresh] });
  expect(await afterLogout(app)).toBe('TOKEN_REVOKED');
});

test('logouts and metrics take effect when their modules are loaded lazily', async () => {
  const [{ app }, registry] = [await startApp(), new Registry()];
  const loader = app.get(LazyModuleLoader);
  await loader.load(() => JwksMetricsModule.forRoot({ registry }));
  const late = await loader.load(() => RefreshModule.forRoot());
  expect(await afterLogout(app, late)).toBe('TOKEN_REVOKED');
  expect(await registry.metrics()).toContain('{result="TOKEN_REVOKED",key_state="active"} 1');
});

test('a logout through either of two RefreshModules takes effect', async () => {
  const imports = [1, 2].map(() => RefreshModule.forRoot({ store: 'memory:' }));
  const { app } = await startApp({}, { imports });
  for (const module of imports) {
    expect(await afterLogout(app, app.select(module))).toBe('TOKEN_REVOKED');
  }
});

test("Nest's auto-mocker finds nothing of ours to mock", async () => {
  const module = await Test.createTestingModule({ imports: [JwksTestingModule.forRoot()] })
    .useMocker(() => ({}))
    .compile();
  const jwks = module.get(JwksService);
  expect(await outcome(jwks.verify(await jwks.sign({})))).toBe('valid');
});

test('tokens get a jti and an iat_ms only with RefreshModule', async () => {
  const claimsWith = async (...imports) => {
    const { jwks } = await startApp({}, { imports });
    return Object.keys(await jwks.verify(await jwks.sign({})));
  };
  expect(await claimsWith()).toEqual(['iat', 'exp']);
  expect(await claimsWith(RefreshModule.forRoot())).toEqual(['jti', 'iat', 'exp', 'iat_ms']);
});

test.each<any>([undefined, null, 'jwks', {}])(
  '%p does not pass for the injected service',
  (given) => {
    expect(() => passportSecretProvider(given)).toThrow('needs the injected JwksService');
    expect(() => slackCommand(given, { signingSecret: 's' })).toThrow(
      'needs the injected JwksService',
    );
  },
);

test.each<[string, () => any]>([
  ['RefreshModule', () => RefreshModule.forRoot({ controller: true })],
  ['EncryptionModule', () => EncryptionModule.forRoot()],
  ['TenantsModule', () => TenantsModule.forRoot({ issuer: 'https://a.example/t/{tenant}' })],
  ['OidcModule', () => OidcModule.forRootAsync({ useFactory: () => new Promise<any>(() => {}) })],
  ['JwksMetricsModule', () => JwksMetricsModule.forRoot({ registry: new Registry() })],
])('%s without JwksModule names the fix', async (_name, module) => {
  const options = { abortOnError: false, logger: false } as const;
  await expect(NestFactory.createApplicationContext(nested(module()), options)).rejects.toThrow(
    "JwksModule is missing: add JwksModule.forRoot() to your app's imports",
  );
});
