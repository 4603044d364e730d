import { Inject, Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { JwksModule, JwksService } from 'nestjs-jwks-rotation';
import { slackCommand } from 'nestjs-jwks-rotation/notify';
import { passportSecretProvider } from 'nestjs-jwks-rotation/passport';
import { JwksMetricsModule } from 'nestjs-jwks-rotation/prometheus';
import {
  RefreshModule,
  RefreshTokenService,
  RevocationService,
} from 'nestjs-jwks-rotation/refresh';
import { Registry } from 'prom-client';
import { logs, outcome, startApp } from '../support/app.js';

const jwksModule = () => JwksModule.forRoot({ store: 'memory:' });

function nested(...imports) {
  @Module({ imports })
  class Feature {}
  return Feature;
}

async function afterLogout(app) {
  const { accessToken, refreshToken } = await app.get(RefreshTokenService).issue({ sub: 'ada' });
  await app.get(RevocationService).revokeToken(refreshToken);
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

test('RefreshModule refuses to be loaded late, when the guard could not follow it', async () => {
  const { app } = await startApp();
  await expect(app.get(LazyModuleLoader).load(() => RefreshModule.forRoot())).rejects.toThrow(
    'Import both in the root module',
  );
});

test('JwksMetricsModule says what it misses when it is loaded late', async () => {
  const { app } = await startApp();
  await app
    .get(LazyModuleLoader)
    .load(() => JwksMetricsModule.forRoot({ registry: new Registry() }));
  expect(logs.warn).toEqual([expect.stringContaining('counts no verifications')]);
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
