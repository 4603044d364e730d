import { setTimeout as sleep } from 'node:timers/promises';

/** The two functions of a test runner. Jest, Vitest, Mocha and `node:test` all have them. */
export interface TestRunner {
  describe(name: string, body: () => void): unknown;
  it(name: string, body: () => Promise<void>): unknown;
}

const PATIENCE = 20_000;

export async function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  for (let waited = 0; ; waited += 50) {
    try {
      return await check();
    } catch (error) {
      if (waited >= PATIENCE) throw error;
      await sleep(50);
    }
  }
}

/** Declares a test for each check. `run` gives a check what it works on. */
export function declareSuite<Check>(
  title: string,
  checks: Record<string, Check>,
  run: (check: Check) => Promise<void>,
  runner: TestRunner = globalThis as unknown as TestRunner,
): void {
  if (typeof (runner as Partial<TestRunner>).describe !== 'function') {
    throw new TypeError(
      'There is no global describe. Pass { describe, it } as the third argument.',
    );
  }
  runner.describe(title, () => {
    for (const [behaviour, check] of Object.entries(checks)) runner.it(behaviour, () => run(check));
  });
}
