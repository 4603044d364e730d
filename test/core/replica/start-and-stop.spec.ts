import { rmSync } from 'node:fs';
import { logs, outcome, published, startApp, tempFolder } from '../../support/app.js';
import { DAY, START, travelTo, useFakeClock } from '../../support/clock.js';
import { faultyStore, newMasterKey } from '../../support/stores.js';
import { endlessToken, kidOf } from '../../support/tokens.js';

const ours = (lines) =>
  lines.filter((line) => !/^(Starting Nest|Nest app|Mapped)|init|\{\/\}/.test(line));

test.each([newMasterKey(), undefined])(
  'a first start logs one line (sealed: %#)',
  async (masterKey) => {
    await startApp({ keysDirectory: tempFolder(), masterKey });
    expect(ours([...logs.log, ...logs.warn, ...logs.error])).toEqual([
      'Made the first keys for jwks, access_token, refresh_token, magic_link, reset_password_link.',
    ]);
  },
);

describe('without a master key', () => {
  const unsealed = () => ({ store: faultyStore(), secrets: false });

  test('a clean stop withdraws the keys that were never used, and no others', async () => {
    const options = unsealed();
    const tokens = [];
    const idle = ({ jwks }) => void jwks.kid;
    for (const use of [
      idle,
      ({ jwks }) => jwks.sign({}),
      idle,
      ({ jwks }) => endlessToken(jwks),
      idle,
    ]) {
      const app = await startApp(options);
      tokens.push(await use(app));
      await app.close();
    }
    const { jwks } = await startApp(options);
    const signed = tokens.filter(Boolean);
    expect(published(jwks).sort()).toEqual([jwks.kid, ...signed.map(kidOf)].sort());
    for (const token of signed) expect(await outcome(jwks.verify(token))).toBe('valid');
  });

  test('a clean stop withdraws the next key, and one that was replaced unused', async () => {
    useFakeClock();
    const options = unsealed();
    const app = await startApp(options);
    await app.jwks.rotateKeys();
    const token = await app.jwks.sign({});
    travelTo(START + 6 * DAY);
    await app.jwks.purgeKeyFiles();
    expect(published(app.jwks)).toHaveLength(3);
    await app.close();
    const { jwks } = await startApp(options);
    expect(published(jwks)).toEqual([jwks.kid, kidOf(token)]);
  });

  test('an app that has withdrawn its key does not sign with it', async () => {
    const app = await startApp(unsealed());
    await app.close();
    await expect(app.jwks.sign({})).rejects.toThrow('The app has shut down');
  });

  test('a crash keeps the key, and many of them draw a warning', async () => {
    const { store } = unsealed();
    for (let count = 1; count <= 51; count++) {
      expect(logs.warn).toEqual([]);
      const app = await startApp({ store, secrets: false });
      expect(published(app.jwks)).toHaveLength(count);
      store.fault = 'down';
      await app.close();
      store.fault = undefined;
    }
    expect(logs.warn).toEqual([expect.stringMatching(/has 51 keys.*enableShutdownHooks/)]);
  });
});

test.each([newMasterKey(), undefined])(
  'a clean stop writes back a folder that was deleted (sealed: %#)',
  async (masterKey) => {
    useFakeClock();
    const options = { keysDirectory: tempFolder(), masterKey };
    const first = await startApp(options);
    const [token, secret] = [await first.jwks.sign({}), first.secrets.getCurrent('magic_link')];
    rmSync(options.keysDirectory, { recursive: true });
    await first.close();

    const { jwks, secrets } = await startApp(options);
    expect(await outcome(jwks.verify(token))).toBe('valid');
    expect(secrets.getCurrent('magic_link')).toBe(secret);
  },
);
