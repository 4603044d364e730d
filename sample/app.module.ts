import { Module } from '@nestjs/common';
import { jwksConfig, JwksModule } from 'nestjs-jwks-rotation';
import { AccountController } from './account.controller.js';
import { AuthController } from './auth.controller.js';

@Module({
  imports: [
    JwksModule.forRootAsync({
      useFactory: () => ({ ...jwksConfig(), guard: { global: true } }),
    }),
  ],
  controllers: [AuthController, AccountController],
})
export class AppModule {}
