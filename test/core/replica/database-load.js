// Two replicas of the recipe query without pause, each query on a new login, while passwords rotate.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { SecretService } from 'nestjs-jwks-rotation';
import pg from 'pg';

const { DatabaseModule } = await import(process.argv[2]);
const apps = await Promise.all(
  [1, 2].map(() => NestFactory.createApplicationContext(DatabaseModule, { logger: ['error'] })),
);
const first = JSON.parse(apps[0].get(SecretService).getCurrent('database'));
const [users, failed] = [new Set(), []];
let [queries, isOn] = [0, true];

const load = [...apps, ...apps].map(async (app) => {
  for (; isOn; queries++) {
    try {
      const client = await app.get(pg.Pool).connect();
      users.add((await client.query('SELECT session_user AS name')).rows[0].name);
      client.release(true);
    } catch (error) {
      failed.push(error.message);
    }
  }
});

for (let round = 0; round < 10; round++) {
  await apps[round % 2].get(SecretService).rotateSecrets('database');
  for (const goal = queries + 20; queries < goal;) await sleep(5);
}
isOn = false;
await Promise.all(load);
const firstPassword = await new pg.Client(first).connect().catch((error) => error.code);
console.log(JSON.stringify({ queries, failed, users: [...users].sort(), firstPassword }));
process.exit();
