// Prints how long a Nest app takes to load and start: `bare`, or with `ours`.
// `list` also prints the optional peers that our module loaded.
import 'reflect-metadata';
import { readFileSync } from 'node:fs';
import { Session } from 'node:inspector';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';

const [mode, keysDirectory] = process.argv.slice(2);
const scripts: string[] = [];
if (mode === 'list') {
  const session = new Session();
  session.connect();
  session.post('Debugger.enable');
  session.on('Debugger.scriptParsed', ({ params }) => scripts.push(params.url));
}

const imports =
  mode === 'bare'
    ? []
    : [(await import('nestjs-jwks-rotation')).JwksModule.forRoot({ keysDirectory })];

@Module({ imports })
class AppModule {}

await (await NestFactory.create(AppModule, { logger: false })).init();
const elapsed = performance.now();

const manifest = JSON.parse(readFileSync('package.json', 'utf8')) as {
  peerDependenciesMeta: object;
};
// Nest loads these two by itself when they are installed.
const peers = Object.keys(manifest.peerDependenciesMeta).filter(
  (name) => !/^@nestjs\/(websockets|microservices)$/.test(name),
);
console.log(
  elapsed,
  ...peers.filter((name) => scripts.some((url) => url.includes(`/node_modules/${name}/`))),
);
