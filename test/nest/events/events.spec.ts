import { jest } from '@jest/globals';
import { KeyEvents } from 'nestjs-jwks-rotation';
import { filter, tap } from 'rxjs';
import { logs, startApp } from '../../support/app.js';
import { DAY, START, travelTo, useFakeClock } from '../../support/clock.js';
import { faultyStore, newMasterKey } from '../../support/stores.js';

const masterKey = newMasterKey();
beforeEach(() => useFakeClock());

async function listening(options) {
  const events = [];
  const useFactory = ({ events$ }) => events$.subscribe((event) => events.push(event));
  const app = await startApp(options, {
    providers: [{ provide: 'listener', inject: [KeyEvents], useFactory }],
  });
  return { ...app, events, types: () => events.splice(0).map(({ type }) => type) };
}

describe('KeyEvents', () => {
  test("tells of a key's whole life, on every replica", async () => {
    const options = { store: faultyStore(), masterKey, secrets: false };
    const a = await listening(options);
    expect(a.types()).toEqual(['published', 'activated', 'published']);
    const b = await listening(options);
    const { kid } = a.jwks;
    await a.jwks.rotateKeys();
    expect(a.events[0]).toEqual({
      type: 'deprecated',
      ring: 'jwks',
      kid,
      alg: 'EdDSA',
      at: START,
      host: expect.any(String),
      reason: 'rotateKeys()',
    });
    await a.jwks.revokeKey();
    travelTo(START + 28 * DAY);
    await Promise.all([a.jwks.purgeKeyFiles(), b.jwks.purgeKeyFiles()]);
    const expected = [
      'activated',
      'activated',
      'activated',
      'deprecated',
      'deprecated',
      'expired',
      'published',
      'published',
      'published',
      'revoked',
    ];
    expect([a.types().sort(), b.types().sort()]).toEqual([expected, expected]);
  });

  test('tells once of a lost store and of its return, and of each failed rotation', async () => {
    const store = faultyStore();
    const { types, jwks } = await listening({ store });
    types();
    store.fault = 'down';
    await jest.advanceTimersByTimeAsync(15_000);
    await expect(jwks.rotateKeys()).rejects.toThrow();
    store.fault = undefined;
    await jest.advanceTimersByTimeAsync(5000);
    expect(types()).toEqual(['store_lost', 'rotation_failed', 'store_back']);
  });

  test('a subscriber that throws harms nothing, behind operators or not', async () => {
    const { app, jwks, types } = await listening({ secrets: false });
    const { events$ } = app.get(KeyEvents);
    const fail = () => {
      throw new Error('oops');
    };
    const activations = events$.pipe(filter(({ type }) => type === 'activated'));
    activations.subscribe(fail);
    activations.subscribe({ next: async () => fail() });
    activations.pipe(tap(fail)).subscribe();
    await jwks.rotateKeys();
    await jwks.rotateKeys();
    // An error that rxjs got hold of would be thrown from one of these timers.
    await jest.advanceTimersByTimeAsync(10);
    expect(logs.error).toEqual(Array(5).fill('A subscriber to KeyEvents failed: oops'));
    expect(types().filter((type) => type === 'activated')).toHaveLength(3);
  });
});
