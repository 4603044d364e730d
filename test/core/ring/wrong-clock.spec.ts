import { logs, outcome, published, startApp, until } from '../../support/app.js';
import {
  DAY,
  HOUR,
  MINUTE,
  skipPauses,
  START,
  travelTo,
  useFakeClock,
} from '../../support/clock.js';
import { faultyStore, newMasterKey } from '../../support/stores.js';

const keyId = 'access_token';
const NEXT_YEAR = START + 365 * DAY;

beforeEach(() => {
  useFakeClock();
  skipPauses();
});

async function settleAt(time, { jwks }) {
  travelTo(time);
  await jwks.purgeKeyFiles();
}

describe.each([newMasterKey(), undefined])(
  'a clock that jumps a year (sealed: %#)',
  (masterKey) => {
    async function withOldToken() {
      const options = { store: faultyStore(), masterKey, secrets: false };
      const app = await startApp(options);
      const token = await app.jwks.sign({}, { expiresIn: '21d' });
      await app.jwks.rotateKeys();
      await settleAt(NEXT_YEAR, app);
      expect(await outcome(app.jwks.verify(token))).toBe('INVALID_TOKEN');
      return { options, app, token };
    }

    test('loses no key if it is put right within the hour', async () => {
      const { options, app, token } = await withOldToken();
      await settleAt(NEXT_YEAR + 59 * MINUTE, app);
      await settleAt(START + HOUR, app);
      for (const { jwks } of [app, await startApp(options)]) {
        expect(await outcome(jwks.verify(token))).toBe('valid');
      }
    });

    test('erases the expired keys if it stays', async () => {
      const { options, app } = await withOldToken();
      await settleAt(NEXT_YEAR + HOUR, app);
      const [oldest] = (await options.store.document()).keys;
      expect(oldest.status).toBe('expired');
      expect(Object.keys(oldest).join()).not.toMatch(/secret|publicKey/i);
    });

    test.each(['the same process', 'a new one'])(
      'rotates on in %s, with a warning',
      async (who) => {
        const { options, app: first } = await withOldToken();
        await first.jwks.sign({});
        if (who === 'a new one') await first.close();
        await settleAt(START + HOUR, first);
        if (who === 'a new one') logs.warn.length = 0;
        const app = who === 'a new one' ? await startApp(options) : first;
        const kids = new Set([app.jwks.kid]);
        for (const week of [1, 2, 3]) {
          await settleAt(START + week * (7 * DAY + 2 * HOUR), app);
          kids.add(app.jwks.kid);
        }
        expect(kids.size).toBe(4);
        expect(logs.warn).toEqual([expect.stringMatching(/rotated at 2032-.*a clock is wrong/)]);
        expect(published(app.jwks).length).toBeLessThan(9);
      },
    );
  },
);

test('after a jump, the previous secret is still the one that signed last', async () => {
  const app = await startApp();
  const first = app.secrets.getCurrent(keyId);
  travelTo(NEXT_YEAR);
  await until(() => expect(app.secrets.get(keyId).previous).toBe(first));
  travelTo(START + HOUR);
  for (let count = 1; count <= 3; count++) {
    const { current } = app.secrets.get(keyId);
    await app.secrets.rotateSecrets(keyId);
    expect(app.secrets.get(keyId).previous).toBe(current);
    travelTo(START + HOUR + count * MINUTE);
  }
});
