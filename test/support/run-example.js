// Loads one example from the docs, and starts its AppModule if it has one.
import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';

const { AppModule } = await import(process.argv[2]);
if (AppModule) {
  const app = await NestFactory.create(AppModule, { logger: ['error'] });
  await app.init();
  await app.close();
}
console.log('ran');
