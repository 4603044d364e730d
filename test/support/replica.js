// An app on the built package, driven by messages from its parent.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { JwksModule, JwksService, SecretService, TokenService } from 'nestjs-jwks-rotation';
import {
  OneTimeTokenService,
  RefreshModule,
  RefreshTokenService,
  RevocationService,
} from 'nestjs-jwks-rotation/refresh';
import { openStore } from '../../dist/esm/stores/open-store.js';
import { STORES } from '../stores/cloud/clients.js';

const keyId = 'access_token';
const readTimes = [];

const answer = (id, work) =>
  work().then(
    (result) => process.send({ id, result }),
    ({ message, code }) => process.send({ id, error: { message, code } }),
  );

const outcome = (work) =>
  work.then(
    () => 'valid',
    (error) => error.code ?? error.message,
  );

/** The store with its reads counted, and with or without its pushes. */
async function metered(url, { push }) {
  const store = await openStore({ store: url }, console);
  return {
    holdsUnsealed: store.holdsUnsealed,
    read: (ring) => readTimes.push(performance.now()) && store.read(ring),
    write: (...args) => store.write(...args),
    state: () => store.state(),
    watch: push ? (onChange) => store.watch(onChange) : undefined,
  };
}

const testActions = ({ jwks, secrets, tokens }) => ({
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

  /** Pairs of new tokens: one by the signing key, one by a secret. */
  signPairs: (count) =>
    Promise.all(
      Array.from({ length: count }, async () => {
        const payload = { jti: crypto.randomUUID() };
        return [await jwks.sign(payload), await tokens.signToken({ keyId, payload })];
      }),
    ),

  verifyPairs: (pairs) =>
    Promise.all(
      pairs.flatMap(([signed, token]) =>
        [jwks.verify(signed), tokens.verifyToken({ keyId, token })].map(outcome),
      ),
    ),

  /** The time at which the token is first refused, and why. */
  async refusal(token) {
    for (const end = Date.now() + 20_000; Date.now() < end; await sleep(2)) {
      const code = await outcome(jwks.verify(token));
      if (code !== 'valid') return { at: Date.now(), code };
    }
    return { at: Date.now(), code: 'valid' };
  },

  /** Verifies tokens with made-up kids at a steady rate, and measures what that costs. */
  async flood(count) {
    const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);
    const segment = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
    const before = heap();
    readTimes.length = 0;
    let answered = 0;
    let refused = 0;
    for (let sent = 0; sent < count; sent++) {
      const token = `${segment({ alg: 'EdDSA', kid: crypto.randomUUID() })}.e30.AAAA`;
      void outcome(jwks.verify(token)).then(
        (code) => (answered++, (refused += code === 'INVALID_TOKEN')),
      );
      if (sent % 50 === 0) await sleep(10);
    }
    while (answered < count) await sleep(10);
    const inOneSecond = (start) =>
      readTimes.filter((time) => time >= start && time <= start + 1000).length;
    return {
      refused,
      readsPerSecond: Math.max(...readTimes.map(inOneSecond)),
      heapGrowth: heap() - before,
    };
  },
});

await answer(0, async () => {
  const { listen, asUser, meter, cloud, refresh, ...options } = JSON.parse(process.argv[2]);
  if (asUser) process.setuid(asUser);
  if (meter) options.store = await metered(options.store, meter);
  if (cloud) {
    options.store = await STORES[cloud[0]](
      await import(`nestjs-jwks-rotation/${cloud[0]}`),
      cloud[1],
    );
  }
  const create = listen ? 'create' : 'createApplicationContext';
  const app = await NestFactory[create](
    { ...JwksModule.forRoot(options), imports: refresh ? [RefreshModule.forRoot(refresh)] : [] },
    {
      logger: false,
      abortOnError: false,
    },
  );
  const services = {
    app,
    jwks: app.get(JwksService),
    secrets: app.get(SecretService),
    tokens: app.get(TokenService),
  };
  if (refresh) {
    services.sessions = app.get(RefreshTokenService);
    services.links = app.get(OneTimeTokenService);
    services.revocation = app.get(RevocationService);
  }
  services.test = testActions(services);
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
