// One contender's Nest app. Arguments: platform, algorithm, contender, and for a peer the key.
import 'reflect-metadata';
import { createPublicKey, createSecretKey } from 'node:crypto';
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
  exportKey,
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
  readonly port: number;
  /** From our own apps: tokens, and the secret or public key that verifies them. */
  readonly tokens: string[];
  readonly key?: string;
}

type Issued = Omit<Served, 'port'>;

/** More than the 10,000 that either cache holds, so that going round them never hits. */
const TOKENS = 12_000;

const [platform, alg, contender, givenKey] = process.argv.slice(2) as [
  string,
  BenchAlgorithm,
  string,
  string,
];
let port = 0;

async function serve(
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
  port = Number(new URL(await app.getUrl()).port);
  return app;
}

function serveOurs(
  options: JwksModuleOptions,
  ...more: DynamicModule[]
): Promise<INestApplication> {
  const module = JwksModule.forRoot({
    store: 'memory:',
    tokens: { ...RULES, expiresIn: '1h' },
    ...options,
  });
  return serve([JwtAuthGuard], [module, ...more]);
}

function signAll(sign: (payload: object) => Promise<string>, count = TOKENS): Promise<string[]> {
  return Promise.all(
    Array.from({ length: count }, (_, user) => sign({ sub: `user-${user}`, roles: ['member'] })),
  );
}

const keyId = 'access_token';

const OURS: Record<string, () => Promise<Issued>> = {
  async ours() {
    if (alg === 'HS256') {
      const key = generateSecret();
      const app = await serveOurs({
        secrets: { keys: { [keyId]: { current: key } } },
        guard: { accept: [keyId] },
      });
      const tokens = app.get(TokenService);
      return { key, tokens: await signAll((payload) => tokens.signToken({ keyId, payload })) };
    }
    const { privateKey, publicKey } = await generateKeyPair(alg);
    const jwks = (
      await serveOurs({ algorithm: alg, importKeys: [{ key: privateKey, sign: true }] })
    ).get(JwksService);
    return {
      key: exportKey(publicKey, 'pem'),
      tokens: await signAll((payload) => jwks.sign(payload)),
    };
  },

  async revoked() {
    const app = await serveOurs({ algorithm: alg }, RefreshModule.forRoot());
    const [jwks, tokens, revocation] = [
      app.get(JwksService),
      app.get(TokenService),
      app.get(RevocationService),
    ];
    for (let count = 0; count < 100_000; count++) {
      await revocation.revokeToken(await tokens.signToken({ keyId, payload: {} }));
    }
    return { tokens: await signAll((payload) => jwks.sign(payload)) };
  },

  async 'none revoked'() {
    const jwks = (await serveOurs({ algorithm: alg }, RefreshModule.forRoot())).get(JwksService);
    return { tokens: await signAll((payload) => jwks.sign(payload)) };
  },

  async rotating() {
    const jwks = (await serveOurs({ algorithm: alg, modulusLength: 4096 })).get(JwksService);
    const state = { isRotating: false, done: Promise.resolve() };
    const rotate = async (): Promise<void> => {
      while (state.isRotating) await jwks.rotateKeys();
    };
    process.on('message', (isRotating: boolean) => {
      state.isRotating = isRotating;
      if (isRotating) state.done = rotate();
      void (isRotating ? Promise.resolve() : state.done).then(() => process.send?.('done'));
    });
    return { tokens: await signAll((payload) => jwks.sign(payload), 1000) };
  },
};

async function other(): Promise<Issued> {
  const key = alg === 'HS256' ? createSecretKey(givenKey, 'utf8') : createPublicKey(givenKey);
  const guards: Record<string, CanActivate> = {
    'empty guard': { canActivate: () => true },
    ...(await peerGuards(alg, key)),
  };
  const guard = guards[contender];
  if (!guard && contender !== 'open') throw new Error(`There is no contender named ${contender}.`);
  await serve(guard ? [guard] : []);
  return { tokens: [] };
}

const issued = await (OURS[contender] ?? other)();
process.on('disconnect', () => process.exit());
process.send?.({ port, ...issued } satisfies Served);
