import { Module } from '@nestjs/common';
import { jwksConfig, JwksModule } from 'nestjs-jwks-rotation';
import { RefreshModule } from 'nestjs-jwks-rotation/refresh';
import { AccountController } from './account.controller.js';
import { AuthController } from './auth.controller.js';
import { LoginsController } from './logins.controller.js';
import { claimsOf, findUser } from './users.js';

@Module({
  imports: [
    JwksModule.forRootAsync({
      useFactory: () => ({ ...jwksConfig(), guard: { global: true } }),
    }),
    RefreshModule.forRoot({
      // A user who has been deleted cannot refresh, and one whose roles changed gets the new ones.
      onRefresh({ sub }) {
        const user = findUser(sub);
        return user && claimsOf(user);
      },
    }),
  ],
  controllers: [AuthController, AccountController, LoginsController],
})
export class AppModule {}
