import { NestFactory } from '@nestjs/core';
import { SchedulerRegistry } from '@nestjs/schedule';
import { JwksService } from 'nestjs-jwks-rotation';
import { AppModule } from './app.module.js';

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
  app
    .setGlobalPrefix('api')
    .useGlobalGuards({ canActivate: (context) => !context.getClass().name.includes('Jwks') });
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const get = async (path: string, token = ''): Promise<string> =>
    (await fetch(url + path, { headers: { authorization: `Bearer ${token}` } })).text();

  const token = await get('/api/login');
  await app.get(JwksService).rotateKeys();
  console.log(
    await get('/api/me', token),
    JSON.parse(await get('/api/me')).code,
    JSON.parse(await get('/.well-known/jwks.json')).keys.length,
    [...app.get(SchedulerRegistry).getCronJobs().keys()].join(),
  );
  await app.close();
}

void main();
