// The three stores of the drill. Each can be stopped, started and dumped; the servers can hang too.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startRelay } from '../support/relay.js';
import { startPostgres, startRedis } from '../support/servers.js';

async function behindRelay(server, dump) {
  const relay = await startRelay(server.url);
  return {
    ...server,
    url: relay.url,
    dump: () => dump(server.url),
    hang: relay.hang,
    resume: relay.resume,
    remove: () => (relay.close(), server.remove()),
  };
}

const output = (file, ...args) =>
  execFileSync(file, args, { encoding: 'utf8', maxBuffer: 2 ** 28 });

export const BACKINGS = {
  files() {
    const root = fs.mkdtempSync(join(tmpdir(), 'jwks-drill-'));
    const [disk, mount] = [join(root, 'disk'), join(root, 'mount')];
    const pointAt = (target) => {
      fs.symlinkSync(target, `${mount}.next`);
      fs.renameSync(`${mount}.next`, mount);
    };
    fs.mkdirSync(disk);
    fs.writeFileSync(join(root, 'not-a-folder'), '');
    pointAt(disk);
    return {
      url: `file:${mount}/keys`,
      stop: () => pointAt(join(root, 'not-a-folder')),
      start: () => pointAt(disk),
      dump: () => output('find', disk, '-type', 'f', '-exec', 'cat', '{}', '+'),
      remove: () => fs.rmSync(root, { recursive: true }),
    };
  },

  postgres: async () => behindRelay(await startPostgres(), (url) => output('pg_dump', url)),

  redis: async () =>
    behindRelay(await startRedis(), (url) => {
      const keys = output('redis-cli', '-u', url, 'KEYS', '*').trim().split('\n');
      return keys.map((key) => output('redis-cli', '-u', url, 'HGETALL', key)).join('\n');
    }),
};
