import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { closeSync, openSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { performance } from 'node:perf_hooks';
import { jest } from '@jest/globals';
import { onCleanUp, outcome, startApp, tempFolder, until } from '../../support/app.js';
import { useFakeClock } from '../../support/clock.js';
import { overlapChecks } from '../../support/overlap.js';

/** The pool's answer takes a turn of the event loop. */
async function usesPool(jwks) {
  const verification = jwks.verify(await jwks.sign({ jti: randomUUID() }));
  const afterMicrotasks = new Promise((resolve) => process.nextTick(resolve, 'not yet'));
  const first = await Promise.race([verification, afterMicrotasks]);
  await verification;
  return first === 'not yet';
}

test('a signature is checked in place until checks overlap', async () => {
  const { jwks } = await startApp({ store: 'memory:' });
  const countOnPool = async (checks) => {
    let count = 0;
    for (let check = 0; check < checks; check++) count += Number(await usesPool(jwks));
    return count;
  };
  let now = performance.now();
  const clock = jest.spyOn(performance, 'now').mockImplementation(() => now);
  onCleanUp(() => clock.mockRestore());
  await countOnPool(8);
  expect(await countOnPool(20)).toBe(0);
  now += 51;
  expect(await countOnPool(20)).toBe(1);
  now += 51;
  await Promise.all([usesPool(jwks), usesPool(jwks)]);
  expect(await countOnPool(5)).toBe(5);
});

/** As a disk that hangs does: opening a pipe that nobody writes to holds a thread until `use` ends. */
async function withPoolHeld(use) {
  const pipe = join(tempFolder(), 'pipe');
  execFileSync('mkfifo', [pipe]);
  const threads = Number(process.env.UV_THREADPOOL_SIZE ?? 4);
  const held = Array.from({ length: threads }, () => open(pipe, 'r'));
  const isFree = { value: false };
  void Promise.race(held).then(() => (isFree.value = true));
  try {
    await use();
    expect(isFree.value).toBe(false);
  } finally {
    const writer = openSync(pipe, 'r+');
    for (const file of await Promise.all(held)) await file.close();
    closeSync(writer);
  }
}

test.each(['EdDSA', 'ES256', 'RS256'])(
  'new %s tokens are judged while something holds the whole thread pool',
  async (algorithm: any) => {
    useFakeClock();
    const { jwks, get } = await startApp({ algorithm, store: 'memory:' });
    const [first, second, third] = await Promise.all(
      ['a', 'b', 'c'].map((sub) => jwks.sign({ sub })),
    );
    const forged = third.replace(/[^.]+$/, first.split('.')[2]);

    await overlapChecks(jwks);
    await withPoolHeld(async () => {
      const waiting = Promise.all([first, forged].map((token) => outcome(jwks.verify(token))));
      jest.advanceTimersByTime(100);
      expect(await waiting).toEqual(['valid', 'INVALID_TOKEN']);
      // No time passes, so later tokens do not wait.
      expect((await get('/me', second)).status).toBe(200);
      expect((await get('/me', forged)).status).toBe(401);
    });

    // Once the pool is free it does the work again.
    await until(async () => expect(await usesPool(jwks)).toBe(true));
  },
);
