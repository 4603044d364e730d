import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { onCleanUp, tempFolder } from '../support/app.js';
import { jwksCommand } from '../support/cli.js';
import { compileExamples, examplesIn } from '../support/examples.js';
import { shell } from '../support/shell.js';

const [quickStart, init] = [
  ...readFileSync('README.md', 'utf8').matchAll(/^```console\n(.*?)^```/gms),
].map(([, block]) => {
  const lines = block.trim().split('\n');
  const shown = lines.filter((line) => !line.startsWith('$ ')).join('\n');
  return {
    commands: lines.filter((line) => line.startsWith('$ ')).map((line) => line.slice(2)),
    // An ellipsis stands for any text.
    output: new RegExp(`^${shown.replace(/[^\w\s…]/g, '\\$&').replaceAll('…', '.+')}$`, 's'),
  };
});

const MAIN = `
import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.js';

const app = await NestFactory.create(AppModule, { logger: false });
await app.listen(0, '127.0.0.1');
console.log(await app.getUrl());`;

test("the quick start's curl lines print what the README shows", async () => {
  const out = resolve('.cache/readme');
  const [{ code }] = examplesIn('README.md');
  await compileExamples(
    [
      { file: 'app', code },
      { file: 'main', code: MAIN },
    ],
    out,
  );
  const app = spawn(process.execPath, [`${out}/main.js`], { cwd: tempFolder() });
  onCleanUp(() => app.kill() && once(app, 'close'));
  const url = String(await once(app.stdout, 'data')).trim();

  const script = quickStart.commands.join('; echo\n').replaceAll('http://localhost:3000', url);
  expect((await shell(script, '.', { no_proxy: '127.0.0.1' })).trim()).toMatch(quickStart.output);
});

test('init prints what the README shows', async () => {
  const { stdout } = await jwksCommand(
    init.commands[0].replace('npx nestjs-jwks-rotation ', '').split(' '),
  );
  expect(stdout).toMatch(init.output);
});
