// One contender's Nest app. Arguments: platform, contender, and its `Keys` as JSON. Sends its port.
import 'reflect-metadata';
import './fast-ticks.js';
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
import { JwksModule, JwksService, JwtAuthGuard } from 'nestjs-jwks-rotation';
import { RefreshModule } from 'nestjs-jwks-rotation/refresh';
import type { Keys } from './issuer.js';
import { guardOn, peerVerifiers } from './peers.js';

const [platform, contender = '', json = ''] = process.argv.slice(2);
const { alg, key, options, hasRevocation } = JSON.parse(json) as Keys;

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
  return app;
}

/** `true` starts rotations without a pause, and `false` ends them. Each is answered when it holds. */
function rotateOnMessage(jwks: JwksService): void {
  const state = { isRotating: false, done: Promise.resolve() };
  const rotate = async (): Promise<void> => {
    while (state.isRotating) await jwks.rotateKeys();
  };
  process.on('message', (isRotating: boolean) => {
    state.isRotating = isRotating;
    if (isRotating) state.done = rotate();
    void (isRotating ? Promise.resolve() : state.done).then(() => process.send?.('done'));
  });
}

async function serveOurs(): Promise<INestApplication> {
  const more = hasRevocation ? [RefreshModule.forRoot()] : [];
  const app = await serve([JwtAuthGuard], [JwksModule.forRoot(options), ...more]);
  rotateOnMessage(app.get(JwksService));
  return app;
}

async function serveOther(): Promise<INestApplication> {
  if (contender === 'open') return serve([]);
  if (contender === 'empty guard') return serve([{ canActivate: () => true }]);
  const verify = (await peerVerifiers(alg, key))[contender];
  if (!verify) throw new Error(`There is no contender named ${contender}.`);
  return serve([guardOn(verify)]);
}

const app = await (contender === 'ours' ? serveOurs() : serveOther());
process.on('disconnect', () => process.exit());
process.send?.(Number(new URL(await app.getUrl()).port));
