// An app on the built package, driven by messages from its parent.
import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { JwksModule, JwksService, SecretService, TokenService } from 'nestjs-jwks-rotation';

const answer = (id, work) =>
  work().then(
    (result) => process.send({ id, result }),
    ({ message, code }) => process.send({ id, error: { message, code } }),
  );

await answer(0, async () => {
  const { listen, asUser, ...options } = JSON.parse(process.argv[2]);
  if (asUser) process.setuid(asUser);
  const create = listen ? 'create' : 'createApplicationContext';
  const app = await NestFactory[create](JwksModule.forRoot(options), {
    logger: false,
    abortOnError: false,
  });
  const jwks = app.get(JwksService);
  const secrets = app.get(SecretService);
  const test = {
    /** Returns after one rotation, and goes on rotating until the process is killed. */
    async rotateForever() {
      const rotate = () => Promise.all([jwks.rotateKeys(), secrets.rotateSecrets()]);
      await rotate();
      void (async () => {
        for (;;) await rotate();
      })();
    },
    /** Leaves the process with nothing to do. */
    letGo: () => void setImmediate(() => process.disconnect()),
  };
  const services = { app, jwks, secrets, test, tokens: app.get(TokenService) };
  process.on('message', ({ id, path, args }) =>
    answer(id, async () => {
      const [service, name] = path.split('.');
      const member = services[service][name];
      return typeof member === 'function' ? member.apply(services[service], args) : member;
    }),
  );
  if (!listen) return undefined;
  await app.listen(0, '127.0.0.1');
  return app.getUrl();
});
