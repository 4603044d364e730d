import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { AuthController } from './auth.controller.js';
import * as strategies from './strategies.js';
import { TokensModule } from './tokens.module.js';

@Module({
  imports: [ConfigModule.forRoot({ ignoreEnvFile: true }), TokensModule],
  controllers: [AuthController],
  providers: Object.values(strategies),
})
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
await app.listen(0, '127.0.0.1');
process.send?.(await app.getUrl());
