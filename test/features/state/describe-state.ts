import { setTimeout as sleep } from 'node:timers/promises';
import { openStore } from '../../../lib/stores/open-store.js';
import { onCleanUp, outcome, until } from '../../support/app.js';
import { DAY } from '../../support/clock.js';
import { startProcess } from '../../support/processes.js';
import { startWithEncryption } from '../encryption/start.js';
import { startWithRefresh } from '../sessions/start.js';

/** What every backing of the shared state must do. `place` gives the module options of an empty one. */
export function describeState(name, place) {
  describe(`state on ${name}`, () => {
    async function open(options) {
      const store = await openStore(options, console);
      onCleanUp(() => store.close?.());
      return store.state();
    }

    test('of 100 simultaneous consumes over 4 processes one succeeds, and revocations are pushed and kept', async () => {
      const options = { ...(await place()), refresh: {}, refreshInterval: '1h' };
      const replicas = await Promise.all([1, 2, 3, 4].map(() => startProcess(options)));
      for (let round = 0; round < 5; round++) {
        const link = await replicas[0].call('links.issue', 'magic_link', {});
        const results = await Promise.all(
          Array.from({ length: 100 }, (_, index) =>
            outcome(replicas[index % 4].call('links.consume', 'magic_link', link)),
          ),
        );
        expect(results.sort()).toEqual([...Array(99).fill('TOKEN_REVOKED'), 'valid']);
      }

      const [token, { refreshToken }] = [
        await replicas[0].call('jwks.sign', {}),
        await replicas[0].call('sessions.issue', {}),
      ];
      for (const { call } of replicas) await call('jwks.verify', token);
      await replicas[1].call('revocation.revokeToken', token);
      // No poll falls within the test, so only a push can do this.
      for (const { call } of replicas) {
        expect((await call('test.refusal', token)).code).toBe('TOKEN_REVOKED');
      }
      await Promise.all(replicas.map(({ kill }) => kill()));
      const { call } = await startProcess(options);
      expect([
        await outcome(call('jwks.verify', token)),
        await outcome(call('sessions.refresh', refreshToken)),
      ]).toEqual(['TOKEN_REVOKED', 'valid']);
    });

    test('replicas that tokenize one value at once get one token, which outlives them', async () => {
      const options = await place();
      const replicas = [await startWithEncryption(options), await startWithEncryption(options)];
      const tokenize = (index) =>
        replicas[index % 2].vault.tokenize('4242', { deterministic: true, format: 'luhn' });
      const tokens = await Promise.all(Array.from({ length: 10 }, (_, index) => tokenize(index)));
      await Promise.all(replicas.map(({ close }) => close()));
      expect([
        new Set(tokens).size,
        await (await startWithEncryption(options)).vault.detokenize(tokens[0]),
      ]).toEqual([1, '4242']);
    });

    test('a reader misses none of many simultaneous appends', async () => {
      const options = await place();
      const [reader, ...writers] = [await open(options), await open(options), await open(options)];
      let [cursor, isDone] = [undefined, false];
      const writing = Promise.all(
        Array.from({ length: 200 }, (_, entry) =>
          writers[entry % 2].append(`${entry}`, Date.now() + (1 + (entry % 3)) * DAY),
        ),
      );
      void writing.finally(() => (isDone = true));
      const seen = [];
      for (let isLast = false; !isLast;) {
        isLast = isDone;
        const page = await reader.readLog(cursor);
        seen.push(...page.entries);
        ({ cursor } = page);
      }
      expect([seen.length, new Set(seen).size]).toEqual([200, 200]);
    });

    test('what has expired goes away, and the rest stays', async () => {
      const state = await open(await place());
      const now = Date.now();
      for (const [value, expiresAt] of [
        ['old', now - 2 * DAY],
        ['new', now + DAY],
        ['kept', null],
      ] as const) {
        await state.swap(value, undefined, { value, expiresAt });
        if (expiresAt) await state.append(value, expiresAt);
      }
      // Redis removes rows by its own clock, and the file store sweeps a part at a time.
      await sleep(2);
      for (let count = 0; count < 64; count++) await state.sweep(now);
      expect(await Promise.all(['old', 'new', 'kept'].map((key) => state.get(key)))).toEqual([
        undefined,
        'new',
        'kept',
      ]);
      expect((await state.readLog(undefined)).entries).toEqual(['new']);
    });

    test('a running replica writes back the revocations that the store loses', async () => {
      const options = { ...(await place()), refreshInterval: 100 };
      const { jwks, revocation, sessions } = await startWithRefresh(options);
      const token = await jwks.sign({});
      await revocation.revokeToken(token);
      await sessions.issue({});
      const state = await open(options);
      await state.sweep(Date.now() + 999 * DAY);
      await until(async () => expect((await state.readLog(undefined)).entries).toHaveLength(1));
      expect(await outcome((await startWithRefresh(options)).jwks.verify(token))).toBe(
        'TOKEN_REVOKED',
      );
    });
  });
}
