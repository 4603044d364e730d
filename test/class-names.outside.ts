// Here and not in the main suite, since it needs the CommonJS build too.
import { execFileSync } from 'node:child_process';
import { ENTRIES } from '../scripts/entries.js';

test.each([
  ['module', 'await import'],
  ['commonjs', 'require'],
])('the %s build keeps the names of the classes, which Nest shows in its logs', (type, load) => {
  const program = `
    for (const specifier of ${JSON.stringify(ENTRIES.map(({ specifier }) => specifier))}) {
      for (const [name, value] of Object.entries(${load}(specifier))) {
        if (/^class\\b/.test(value.toString())) console.log(name, value.name);
      }
    }`;
  const output = execFileSync(process.execPath, [`--input-type=${type}`, '-e', program]);
  const lines = output.toString().trim().split('\n');
  expect(lines.filter((line) => !/^(\w+) \1$/.test(line))).toEqual([]);
  expect(lines).toContain('JwksModule JwksModule');
});
