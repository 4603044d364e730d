import { openStore } from '../../lib/stores/open-store.js';
import { startWithRefresh } from '../features/sessions/start.js';
import { logs, onCleanUp, outcome, startApp, until } from '../support/app.js';
import { jwksCommand } from '../support/cli.js';
import { DAY, useFakeClock } from '../support/clock.js';
import { startProcess } from '../support/processes.js';
import { startRelay } from '../support/relay.js';
import { sparePort } from '../support/servers.js';

export const rowOf = (value) => ({ value, expiresAt: Date.now() + DAY });

export async function stateAt(store) {
  const opened = await openStore({ store } as any, console);
  onCleanUp(() => opened.close());
  return opened.state();
}

export const doctor = ({ store, masterKey }) =>
  jwksCommand(['doctor'], { JWKS_STORE: store, JWKS_MASTER_KEY: masterKey });

/** For a dump that a release wrote. It is dated 2131, so that no server finds its rows expired. */
export async function expectDumpToOpen(store, { now, masterKey, ...tokens }) {
  useFakeClock(now + 1000);
  const { jwks, sessions, revocation } = await startWithRefresh({ store, masterKey });
  expect(await outcome(jwks.verify(tokens.accessToken))).toBe('valid');
  expect(await outcome(jwks.verify(tokens.revoked))).toBe('TOKEN_REVOKED');
  expect(await sessions.list('ada')).toMatchObject([{ label: 'phone' }]);

  await jwks.rotateKeys();
  const { accessToken } = await sessions.refresh(tokens.refreshToken);
  await revocation.revokeToken(tokens.accessToken);
  const next = await startWithRefresh({ store, masterKey });
  const all = [accessToken, tokens.accessToken, tokens.revoked];
  expect(await Promise.all(all.map((token) => outcome(next.jwks.verify(token))))).toEqual([
    'valid',
    'TOKEN_REVOKED',
    'TOKEN_REVOKED',
  ]);
}

/** Starts each kind of write while `block` holds, and lets them go on once their time is over. */
export async function expectNoLateWrite(state, block, release) {
  for (const key of ['changed', 'deleted']) await state.swap(key, undefined, rowOf('old'));
  await state.append('old', Date.now() + DAY);
  await block();
  const writes = Promise.allSettled([
    state.swap('added', undefined, rowOf('late'), 300),
    state.swap('changed', 'old', rowOf('late'), 300),
    state.swap('deleted', 'old', undefined, 300),
    state.append('late', Date.now() + DAY, 300),
  ]);
  // The deadline is by the server's clock, which no test can move.
  await new Promise((resolve) => setTimeout(resolve, 400));
  await release();
  expect((await writes).map((write: any) => write.reason?.message)).toEqual(
    Array(4).fill(expect.stringContaining('too late')),
  );
  expect([
    await Promise.all(['added', 'changed', 'deleted'].map((key) => state.get(key))),
    (await state.readLog(undefined)).entries,
  ]).toEqual([[undefined, 'old', 'old'], ['old']]);
}

/** What every database must do. `label` is its name in errors, and `place` is from backings.ts. */
export function describeServer(label, place) {
  async function behindRelay(store) {
    const relay = await startRelay(store);
    onCleanUp(relay.close);
    return relay;
  }

  describe(`${label} as a server`, () => {
    test('refuses unsealed secrets, and takes public keys', async () => {
      const { store } = (await place()).options;
      await expect(startApp({ store })).rejects.toThrow(
        'Set masterKey (JWKS_MASTER_KEY), or set secrets: false.',
      );
      const [a, b] = await Promise.all([1, 2].map(() => startApp({ store, secrets: false })));
      expect(await outcome(a.jwks.verify(await b.jwks.sign({})))).toBe('valid');
    });

    test('when it is not there, the error names it and the cause, and not the password', async () => {
      const { store, masterKey } = (await place()).options;
      const gone = store.replace(/\/\/[^/]*/, `//user:hunter2@127.0.0.1:${await sparePort()}`);
      await expect(startApp({ store: gone, masterKey })).rejects.toThrow(
        new RegExp(`^Cannot read the ring "jwks": ${label}: connect ECONNREFUSED(?!.*hunter2)`),
      );
    });

    test('when it hangs, calls fail by name while tokens pass, and work again afterwards', async () => {
      const { options } = await place();
      const relay = await behindRelay(options.store);
      const { jwks, sessions } = await startWithRefresh({ ...options, store: relay.url });
      const { accessToken, refreshToken } = await sessions.issue({});
      void relay.hang('lost');
      const [rotation, refresh] = await Promise.all(
        [jwks.rotateKeys(), sessions.refresh(refreshToken)].map(outcome),
      );
      expect([rotation.message, refresh, await outcome(jwks.verify(accessToken))]).toEqual([
        expect.stringMatching(`ring "jwks": ${label}: .*(no answer|time)`),
        'SECRET_FETCH_FAILURE',
        'valid',
      ]);
      expect(logs.error).toContainEqual(expect.stringMatching(`shared state: ${label}: `));
      relay.resume();
      await until(() => jwks.rotateKeys());
      await until(() => sessions.refresh(refreshToken));
    });

    test('a write that was held on its way does not land', async () => {
      const relay = await behindRelay((await place()).options.store);
      await expectNoLateWrite(
        await stateAt(relay.url),
        () => void relay.hang('late'),
        relay.resume,
      );
    });

    test('lets the process exit', async () => {
      const { options, holdsProcess } = await place();
      for (const closes of holdsProcess ? [true] : [true, false]) {
        const { call, exited } = await startProcess({ ...options, refresh: {} });
        await call('sessions.issue', {});
        if (closes) await call('app.close');
        await call('test.letGo');
        expect(await exited).toEqual([0, null]);
      }
    });
  });
}
