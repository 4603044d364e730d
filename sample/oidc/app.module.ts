import { randomBytes } from 'node:crypto';
import { Module } from '@nestjs/common';
import { JwksModule } from 'nestjs-jwks-rotation';
import { OidcModule } from 'nestjs-jwks-rotation/oidc';
import { LoginController } from './login.controller.js';
import { NotesController } from './notes.controller.js';
import { CLIENT, ISSUER } from './settings.js';
import { findUser } from './users.js';

@Module({
  imports: [
    JwksModule.forRoot({
      // A real app needs a store and a master key that outlive the process.
      store: 'memory:',
      masterKey: randomBytes(32).toString('hex'),
      tokens: { issuer: ISSUER, audience: ISSUER },
      guard: { global: true },
    }),
    OidcModule.forRoot({
      clients: [CLIENT],
      findAccount(sub) {
        const user = findUser(sub);
        return user && { name: user.name };
      },
      loginUrl: (uid) => `/login/${uid}`,
    }),
  ],
  controllers: [LoginController, NotesController],
})
export class AppModule {}
