import { jest } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import fc from 'fast-check';
import jwt from 'jsonwebtoken';
import { JwksModule, JwksService, SecretService, TokenService } from 'nestjs-jwks-rotation';
import { outcome } from '../../support/app.js';
import { DAY, HOUR, setTime, skipPauses, START, useFakeClock } from '../../support/clock.js';
import { faultyStore } from '../../support/stores.js';
import { endlessToken, kidOf } from '../../support/tokens.js';

const keyId = 'access_token';
const RETENTION = 21 * DAY;

const KINDS = {
  keys: {
    options: { secrets: false },
    sign: ({ jwks }) => jwks.sign({}, { expiresIn: '21d' }),
    signEndless: ({ jwks }) => endlessToken(jwks),
    verify: ({ jwks }, token) => jwks.verify(token),
    rotate: ({ jwks }) => jwks.rotateKeys(),
    revokeAll: ({ jwks }) => jwks.revokeAllKeys(),
    revoke: ({ jwks }, kid) => jwks.revokeKey(kid),
  },
  secrets: {
    options: { secrets: { cron: '0 0 * * 0', keep: 3 } },
    sign: ({ tokens }) => tokens.signToken({ keyId, payload: {}, expiresIn: '21d' }),
    signEndless: async ({ secrets }, sibling) => {
      const secret = secrets.getCurrent(keyId);
      return jwt.sign({}, secret, { keyid: kidOf(await sibling) });
    },
    verify: ({ tokens }, token) => tokens.verifyToken({ keyId, token }),
    rotate: ({ secrets }) => secrets.rotateSecrets(keyId),
    revokeAll: ({ secrets }) => secrets.revokeSecrets(keyId),
    revoke: undefined,
  },
};

const step = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({
      do: fc.constant('wait'),
      hours: fc.oneof(fc.nat(200), fc.nat(1000)),
      polls: fc.boolean(),
    }),
  },
  { weight: 1, arbitrary: fc.record({ do: fc.constant('revoke'), index: fc.nat() }) },
  {
    weight: 2,
    arbitrary: fc.record({
      do: fc.constant('fault'),
      fault: fc.constantFrom('down', 'read-only', undefined, undefined),
    }),
  },
  {
    weight: 4,
    arbitrary: fc.record({
      do: fc.constantFrom('rotate', 'rotate', 'restart', 'crash', 'revokeAll'),
    }),
  },
);

async function boot(options) {
  const app = await NestFactory.createApplicationContext(JwksModule.forRoot(options), {
    logger: false,
    abortOnError: false,
  });
  return {
    app,
    jwks: app.get(JwksService),
    secrets: app.get(SecretService),
    tokens: app.get(TokenService),
  };
}

beforeEach(() => void skipPauses());

test.each([
  ['keys', {}],
  ['keys', { masterKey: 'ab'.repeat(32) }],
  ['secrets', {}],
])(
  'a valid token always passes, and one from a dead key never does: %s %j',
  async (name, extra) => {
    const kind = KINDS[name];
    const seen = { valid: 0, revoked: 0, expired: 0 };
    await fc.assert(
      fc.asyncProperty(fc.array(step, { minLength: 8, maxLength: 24 }), async (steps: any[]) => {
        useFakeClock(START);
        const store = faultyStore();
        const options = { ...kind.options, ...extra, store };
        let replica = await boot(options);
        const issued = [];
        const revoked = new Set();
        const crashed = new Set();
        const refused = new Set();
        // By kid: the last moment at which the key may have been the one that signs.
        const lastTurn = new Map();
        const succeeds = (work) =>
          work.then(
            () => true,
            (error) => {
              if (!store.fault) throw error;
              return false;
            },
          );

        try {
          for (const action of [{ do: 'nothing' }, ...steps]) {
            const signing = issued.at(-1)?.kid;
            if (action.do === 'wait') {
              setTime(Date.now() + action.hours * HOUR);
              if (action.polls) jest.advanceTimersByTime(5000);
              // Purging queues behind the rotation that the poll started.
              if (action.polls) await replica.jwks.purgeKeyFiles();
            } else if (action.do === 'fault') {
              store.fault = action.fault;
            } else if (action.do === 'rotate') {
              await succeeds(kind.rotate(replica));
            } else if (['restart', 'crash'].includes(action.do) && !store.fault) {
              // A crash is a stop that gets nothing through to the store.
              store.fault = action.do === 'crash' ? 'down' : undefined;
              if (store.fault) crashed.add(signing);
              await replica.app.close();
              store.fault = undefined;
              replica = await boot(options);
            } else if (action.do === 'revoke' && kind.revoke) {
              const { kid } = issued[action.index % issued.length];
              if (await succeeds(kind.revoke(replica, kid))) revoked.add(kid);
            } else if (action.do === 'revokeAll' && (await succeeds(kind.revokeAll(replica)))) {
              for (const { kid } of issued) revoked.add(kid);
            }

            const now = Date.now();
            const signed = kind.sign(replica);
            const [token, endless] = await Promise.all([signed, kind.signEndless(replica, signed)]);
            const kid = kidOf(token);
            lastTurn.set(signing, now).set(kid, now);

            issued.push({ kid, at: now, token }, { kid, at: now, token: endless });

            for (const entry of issued) {
              // A whole life after its last turn, a key is expired. No one sees a crashed process
              // stop, so its key may get one more retention. Either way, it never comes back.
              const life = 28 * DAY + (crashed.has(entry.kid) ? RETENTION : 0);
              const isExpired = now > lastTurn.get(entry.kid) + life || refused.has(entry.token);
              const expected = revoked.has(entry.kid) ? 'revoked' : isExpired ? 'expired' : 'valid';
              const isFresh = now < Math.floor((entry.at + RETENTION) / 1000) * 1000;
              const result = await outcome(kind.verify(replica, entry.token));
              if (result !== 'valid') refused.add(entry.token);
              if (expected === 'valid' && !isFresh) continue;
              expect(result).toMatch(expected === 'valid' ? /^valid$/ : /^(INVALID_TOKEN|TOKEN_)/);
              seen[expected]++;
            }
          }
        } finally {
          await replica.app.close();
        }
      }),
      { seed: 20310110, numRuns: 25 },
    );
    for (const count of Object.values(seen)) expect(count).toBeGreaterThan(200);
  },
);
