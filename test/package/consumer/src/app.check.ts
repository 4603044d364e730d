import { Test } from '@nestjs/testing';
import { JwksService } from 'nestjs-jwks-rotation';
import { AppModule } from './app.module';

it('signs and verifies under a stock Jest', async () => {
  const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
  const jwks = module.get(JwksService);
  expect((await jwks.verify(await jwks.sign({ sub: 'ada' }))).sub).toBe('ada');
  await module.close();
});
