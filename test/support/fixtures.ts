import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { tempFolder } from './app.js';
import { useFakeClock } from './clock.js';

export const readFixture = (name) => JSON.parse(readFileSync(`test/fixtures/${name}.json`, 'utf8'));

export function writeFiles(folder, files: Record<string, string>) {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text);
  }
}

/** Lays out a store that a release wrote, and sets the clock to just after that. */
export function unpack(name) {
  const fixture = readFixture(name);
  const keysDirectory = tempFolder();
  writeFiles(keysDirectory, fixture.files);
  useFakeClock(fixture.now + 1000);
  return { ...fixture, options: { keysDirectory, masterKey: fixture.masterKey } };
}
