import { readFileSync } from 'node:fs';

const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8'));

/** Each name that users import, and its file under lib/ without the ending. */
export const ENTRIES = Object.entries(exports)
  .filter(([, target]) => target.import)
  .map(([subpath, target]) => ({
    specifier: name + subpath.slice(1),
    file: target.import.default.slice('./dist/esm/'.length, -'.js'.length),
  }));
