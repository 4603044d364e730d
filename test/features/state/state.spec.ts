import { hash } from 'node:crypto';
import { memoryStore } from 'nestjs-jwks-rotation';
import { jest } from '@jest/globals';
import { logs, outcome, startApp, until } from '../../support/app.js';
import { DAY, MINUTE, setTime, START, useFakeClock } from '../../support/clock.js';
import { withStateFaults } from '../../support/stores.js';
import { startWithEncryption } from '../encryption/start.js';
import { startWithRefresh } from '../sessions/start.js';
import { onFiles } from './backings.js';
import { describeState } from './describe-state.js';

describeState('files', onFiles);

test('a clock that leaps a year erases nothing, unless it stays there for an hour', async () => {
  useFakeClock();
  const { vault } = await startWithEncryption();
  const token = await vault.tokenize('text', { expiresIn: '1d' });
  const results = [];
  for (const minutes of [59, 61]) {
    setTime(START + 365 * DAY);
    await jest.advanceTimersByTimeAsync(minutes * MINUTE);
    setTime(START + MINUTE);
    await jest.advanceTimersByTimeAsync(MINUTE);
    results.push(await outcome(vault.detokenize(token)));
  }
  expect(results).toEqual(['valid', 'UNKNOWN_TOKEN']);
});

describe('an instance without RefreshModule', () => {
  const warning = expect.stringMatching(/accepts tokens after their logout. Import RefreshModule/);

  test('is warned, whether it starts before or after one with it', async () => {
    const store = memoryStore();
    await startApp({ store });
    expect(logs.warn).toEqual([]);
    await startWithRefresh({ store });
    await until(() => expect(logs.warn).toEqual([warning]));
    await startApp({ store });
    await startWithRefresh({ store });
    expect(logs.warn).toEqual([warning, warning]);
  });

  test('is not warned long after the module was removed', async () => {
    useFakeClock();
    const store = memoryStore();
    await (await startWithRefresh({ store })).close();
    setTime(START + 61 * DAY);
    await startApp({ store });
    expect(logs.warn).toEqual([]);
  });
});

test('a check that fails does not stop the start', async () => {
  const store = memoryStore();
  (await store.state()).check = () => Promise.reject(new Error('No such function.'));
  await (await startWithRefresh({ store })).sessions.issue({});
  expect(logs.error).toEqual([expect.stringContaining('No such function.')]);
});

test('a state with only the first methods serves all but re-encrypting, which says so', async () => {
  const store = await withStateFaults(memoryStore());
  delete ((await store.state()) as any).listRows;
  const { sessions } = await startWithRefresh({ store });
  await sessions.issue({ sub: 'ada' });
  expect(await sessions.list('ada')).toHaveLength(1);
  const { vault } = await startWithEncryption({ store: { ...memoryStore(), state: store.state } });
  expect(await vault.detokenize(await vault.tokenize('text'))).toBe('text');
  await expect(vault.reencryptAll()).rejects.toThrow('Add listRows');
});

test('a value that was copied without its name is deleted, though the first try fails', async () => {
  const store = await withStateFaults(memoryStore());
  const { vault } = await startWithEncryption({ store });
  const [token, state]: any[] = [await vault.tokenize('text'), await store.state()];
  const { key, ...row } = (await state.listRows()).rows.find((each) =>
    each.key.startsWith('value:'),
  );
  await state.swap(key, row.value, undefined);
  await state.swap(`#${hash('sha256', key)}`, undefined, row);
  expect(await vault.detokenize(token)).toBe('text');
  store.fault = (method, [, , next], call) => {
    if (method !== 'swap' || next) return call();
    store.fault = undefined;
    throw new Error('The connection was reset.');
  };
  await vault.revoke(token);
  expect(await outcome(vault.detokenize(token))).toBe('UNKNOWN_TOKEN');
});
