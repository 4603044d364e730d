import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { JwksModule, JwksService } from 'nestjs-jwks-rotation';
import { EncryptionModule } from 'nestjs-jwks-rotation/encryption';
import { RefreshModule } from 'nestjs-jwks-rotation/refresh';
import { JwksTestingModule, TestTokens } from 'nestjs-jwks-rotation/testing';
import { outcome, tempFolder } from '../../support/app.js';
import { useFakeClock } from '../../support/clock.js';

test.each(['beside the app', 'alone'])(
  'gives tokens with no file and no timer, %s',
  async (use) => {
    useFakeClock();
    const options = { keysDirectory: join(tempFolder(), 'keys'), tokens: { audience: 'api' } };
    @Module({ imports: [JwksModule.forRoot(options)] })
    class AppModule {}
    const imports =
      use === 'alone' ? [JwksTestingModule.forRoot(options)] : [AppModule, JwksTestingModule];
    const module = await Test.createTestingModule({
      imports: [...imports, RefreshModule.forRoot(), EncryptionModule.forRoot()],
    }).compile();

    const tokens = module.get(TestTokens);
    const made = await Promise.all([
      tokens.valid(),
      tokens.revoked(),
      tokens.valid({ sub: 'b' }),
      tokens.expired(),
    ]);
    const results = await Promise.all(
      made.map((token) => outcome(module.get(JwksService).verify(token))),
    );
    expect(results).toEqual(['valid', 'TOKEN_REVOKED', 'valid', 'TOKEN_EXPIRED']);
    expect([jest.getTimerCount(), existsSync(options.keysDirectory)]).toEqual([0, false]);
  },
);
