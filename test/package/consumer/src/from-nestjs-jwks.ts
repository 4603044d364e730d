// A program on the API of nestjs-jwks 0.2. Only the package's name in the import is ours.
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import * as jose from 'jose';
import { JwksModule, JwksService } from 'nestjs-jwks-rotation';

@Injectable()
class Auth {
  constructor(readonly keys: JwksService) {}

  issue(sub: string): Promise<string> {
    const { alg, kid, privateKey } = this.keys;
    return new jose.SignJWT({ sub })
      .setProtectedHeader({ alg, kid })
      .setExpirationTime('1h')
      .sign(privateKey);
  }

  check(token: string): Promise<unknown> {
    return jose.jwtVerify(token, this.keys.getKey).then(
      ({ payload }) => payload.sub,
      (error) => error instanceof jose.errors.JWKSNoMatchingKey && 'refused',
    );
  }
}

@Module({
  imports: [
    JwksModule.forRoot({
      algorithm: 'RS256',
      modulusLength: 2048,
      rotationInterval: 86_400_000,
      expirationTime: 604_800_000,
      keysDirectory: './old-keys',
      controller: { path: 'auth', endpoint: 'keys', headers: { 'Cache-Control': 'no-store' } },
    }),
  ],
  providers: [Auth],
})
class AppModule {}

void NestFactory.createApplicationContext(AppModule, { logger: ['error'] }).then(async (app) => {
  const auth = app.get(Auth);
  const token = await auth.issue('ada');
  await auth.keys.rotateKeys();
  const before = await auth.check(token);
  await auth.keys.revokeAllKeys();
  void auth.keys.purgeKeyFiles();
  console.log(before, await auth.check(token), auth.keys.jwks.keys.length);
  await app.close();
});
