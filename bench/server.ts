// One Nest app for each contender, each on its own port. Arguments: platform, algorithm, scenario.
import 'reflect-metadata';
import { createSecretKey } from 'node:crypto';
import {
  type CanActivate,
  Controller,
  type DynamicModule,
  Get,
  type INestApplication,
  Module,
  type Type,
  UseGuards,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  generateKeyPair,
  generateSecret,
  JwksModule,
  type JwksModuleOptions,
  JwksService,
  JwtAuthGuard,
  TokenService,
} from 'nestjs-jwks-rotation';
import { RefreshModule, RevocationService } from 'nestjs-jwks-rotation/refresh';
import { type BenchAlgorithm, peerGuards, RULES } from './peers.js';

export interface Served {
  readonly ports: Record<string, number>;
  readonly tokens: string[];
}

/** More than the 10,000 that either cache holds, so that going round them never hits. */
const TOKENS = 12_000;

const [platform, alg, scenario] = process.argv.slice(2) as [string, BenchAlgorithm, string];
const ports: Record<string, number> = {};

async function serve(
  name: string,
  guards: (CanActivate | Type)[],
  imports: DynamicModule[] = [],
): Promise<INestApplication> {
  @Controller()
  class Routes {
    @UseGuards(...guards)
    @Get('me')
    me(): object {
      return { ok: true };
    }
  }
  @Module({ imports, controllers: [Routes] })
  class AppModule {}

  const adapter = platform === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
  const app = await NestFactory.create(AppModule, adapter, { logger: ['error'] });
  // Each app idles while the others have their turns.
  app.getHttpServer().keepAliveTimeout = 0;
  await app.listen(0, '127.0.0.1');
  ports[name] = Number(new URL(await app.getUrl()).port);
  return app;
}

const serveOurs = (
  name: string,
  options: JwksModuleOptions,
  ...more: DynamicModule[]
): Promise<INestApplication> =>
  serve(
    name,
    [JwtAuthGuard],
    [
      JwksModule.forRoot({ store: 'memory:', tokens: { ...RULES, expiresIn: '1h' }, ...options }),
      ...more,
    ],
  );

function signAll(sign: (payload: object) => Promise<string>, count = TOKENS): Promise<string[]> {
  return Promise.all(
    Array.from({ length: count }, (_, user) => sign({ sub: `user-${user}`, roles: ['member'] })),
  );
}

const SCENARIOS: Record<string, () => Promise<string[]>> = {
  async peers() {
    await serve('open', []);
    await serve('empty guard', [{ canActivate: () => true }]);
    const [secret, keyId] = [generateSecret(), 'access_token'];
    const pair = alg === 'HS256' ? undefined : await generateKeyPair(alg);
    const ours = await serveOurs(
      'ours',
      pair
        ? { algorithm: alg, importKeys: [{ key: pair.privateKey, sign: true }] }
        : { secrets: { keys: { [keyId]: { current: secret } } }, guard: { accept: [keyId] } },
    );
    const guards = await peerGuards(alg, pair?.publicKey ?? createSecretKey(secret, 'utf8'));
    for (const [name, guard] of Object.entries(guards)) await serve(name, [guard]);
    const [jwks, tokens] = [ours.get(JwksService), ours.get(TokenService)];
    return signAll((payload) => (pair ? jwks.sign(payload) : tokens.signToken({ keyId, payload })));
  },

  async revoked() {
    const importKeys = [{ key: (await generateKeyPair()).privateKey, sign: true }];
    await serveOurs('plain', { importKeys });
    const ours = await serveOurs('ours', { importKeys }, RefreshModule.forRoot());
    const [jwks, tokens, revocation] = [
      ours.get(JwksService),
      ours.get(TokenService),
      ours.get(RevocationService),
    ];
    for (let count = 0; count < 100_000; count++) {
      await revocation.revokeToken(await tokens.signToken({ keyId: 'access_token', payload: {} }));
    }
    return signAll((payload) => jwks.sign(payload));
  },

  async rotating() {
    const jwks = (await serveOurs('ours', { algorithm: 'RS256', modulusLength: 4096 })).get(
      JwksService,
    );
    const state = { isRotating: false, done: Promise.resolve() };
    const rotate = async (): Promise<void> => {
      while (state.isRotating) await jwks.rotateKeys();
    };
    process.on('message', (isRotating: boolean) => {
      state.isRotating = isRotating;
      if (isRotating) state.done = rotate();
      void (isRotating ? Promise.resolve() : state.done).then(() => process.send?.('done'));
    });
    return signAll((payload) => jwks.sign(payload), 1000);
  },
};

const tokens = (await SCENARIOS[scenario]?.()) ?? [];
process.on('disconnect', () => process.exit());
process.send?.({ ports, tokens } satisfies Served);
