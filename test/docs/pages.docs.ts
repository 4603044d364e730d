import { readFileSync } from 'node:fs';
import { ENTRIES } from '../../scripts/entries.js';
import { jwksCommand } from '../support/cli.js';
import { deadLinksIn, pagesIn } from '../support/links.js';

const pages = pagesIn('.');
const read = (page) => readFileSync(page, 'utf8');

test.each(pages)('the links in %s lead somewhere', (page) => {
  expect(deadLinksIn(page)).toEqual([]);
});

test('the reference has every command and flag', async () => {
  const help = async (...command) => (await jwksCommand([...command, '--help'])).stdout;
  const commands = (await help()).split('Commands:')[1].match(/(?<=^ {2})(?!help)\w+/gm);
  const flags = (await Promise.all(commands.map((name) => help(name)))).join().match(/--[a-z-]+/g);
  expect([commands, flags]).toEqual([
    expect.arrayContaining(['doctor']),
    expect.arrayContaining(['--if-due']),
  ]);
  const page = read('docs/cli.md');
  expect(
    [...commands, ...flags].filter((word) => !new RegExp(`${word}(?![\\w-])`).test(page)),
  ).toEqual([]);
});

test.each(ENTRIES)('the docs name every value that $specifier exports', async ({ specifier }) => {
  const words = new Set(pages.map(read).join().match(/\w+/g));
  expect(Object.keys(await import(specifier)).filter((name) => !words.has(name))).toEqual([]);
});
