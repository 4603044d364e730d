import { readFileSync } from 'node:fs';
import { tempFolder } from '../../support/app.js';
import { shell } from '../../support/shell.js';
import { masterKey, startWithEncryption } from './start.js';

test("the docs' Python decrypts a value from the master key and the stored ring", async () => {
  const keysDirectory = tempFolder();
  const { encryption } = await startWithEncryption({ keysDirectory });
  const VALUE = await encryption.encrypt('Zoë 🔑', { context: 'é "quoted"\n', tenant: '山田' });
  await encryption.rotateKeys();
  const [, program] = /```python\n(.*?)```/s.exec(readFileSync('docs/formats.md', 'utf8'));
  const call = `import os; print(decrypt(os.environ["VALUE"], os.environ["KEY"], json.load(open("secrets/data.keys.json")), "山田", 'é "quoted"\\n').decode())`;
  const env = { PROGRAM: program + call, VALUE, KEY: masterKey, PYTHONUTF8: '1' };
  expect(await shell('/usr/bin/python3 -c "$PROGRAM"', keysDirectory, env)).toBe('Zoë 🔑\n');
});
