import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { tempFolder } from './app.js';
import { useFakeClock } from './clock.js';

/** Lays out a store that a release wrote, and sets the clock to just after that. */
export function unpack(name) {
  const fixture = JSON.parse(readFileSync(`test/fixtures/${name}.json`, 'utf8'));
  const keysDirectory = tempFolder();
  for (const [path, text] of Object.entries<string>(fixture.files)) {
    mkdirSync(dirname(join(keysDirectory, path)), { recursive: true });
    writeFileSync(join(keysDirectory, path), text);
  }
  useFakeClock(fixture.now + 1000);
  return { ...fixture, options: { keysDirectory, masterKey: fixture.masterKey } };
}
