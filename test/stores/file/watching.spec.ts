import * as fs from 'node:fs';
import { join } from 'node:path';
import { startApp, tempFolder, until } from '../../support/app.js';
import { newMasterKey } from '../../support/stores.js';

const masterKey = newMasterKey();

test('changes keep arriving at once, however often the folder is deleted or moved away', async () => {
  const parent = join(tempFolder(), 'app');
  const options = { keysDirectory: join(parent, 'keys'), masterKey, refreshInterval: '1h' };
  const writer = await startApp(options);
  const follower = await startApp({ ...options, role: 'follow' });
  const remove = (path) => fs.rmSync(path, { recursive: true, maxRetries: 5 });
  for (const lose of [
    () => remove(options.keysDirectory),
    () => remove(options.keysDirectory),
    () => fs.renameSync(options.keysDirectory, join(parent, 'old')),
    () => remove(parent),
  ]) {
    lose();
    await until(() => {
      fs.statSync(join(options.keysDirectory, 'metadata.json'));
      expect(fs.readdirSync(join(options.keysDirectory, 'secrets'))).toContain('magic_link.json');
    }, 4000);
    await Promise.all([writer.jwks.revokeKey(), writer.secrets.revokeSecrets('magic_link')]);
    const current = ({ jwks, secrets }) => [jwks.kid, secrets.getCurrent('magic_link')];
    await until(() => expect(current(follower)).toEqual(current(writer)), 4000);
  }
});
