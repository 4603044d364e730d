import { readFileSync } from 'node:fs';
import { outcome, tempFolder, until } from '../support/app.js';
import { BIN } from '../support/cli.js';
import { startProcess } from '../support/processes.js';
import { shell } from '../support/shell.js';
import { newMasterKey } from '../support/stores.js';
import { kidOf } from '../support/tokens.js';

const [, leak] = /## A key has leaked\n(.*?)\n## /s.exec(readFileSync('docs/runbook.md', 'utf8'));
const commands = [...leak.matchAll(/```sh\n(.*?)```/gs)].map(([, block]) =>
  block.replaceAll('npx nestjs-jwks-rotation', `node ${BIN}`),
);

test.each([newMasterKey(), undefined])(
  "the runbook's commands answer a leak on two live replicas (sealed: %#)",
  async (masterKey) => {
    const keysDirectory = tempFolder();
    const replicas = await Promise.all(
      [1, 2].map(() => startProcess({ keysDirectory, masterKey, listen: true })),
    );
    const verifyOnBoth = (token) =>
      Promise.all(replicas.map(({ call }) => outcome(call('jwks.verify', token))));
    const token = await replicas[0].call('jwks.sign', {});
    expect(await verifyOnBoth(token)).toEqual(['valid', 'valid']);

    const env = {
      JWKS_KEYS_DIRECTORY: keysDirectory,
      JWKS_MASTER_KEY: masterKey,
      TOKEN: token,
      KID: kidOf(token),
      APP_URL: replicas[1].url,
    };
    const [find, revoke, check] = commands.map(
      (command) => () => shell(command, tempFolder(), env),
    );
    expect(await find()).toContain(`key: ${env.KID}`);
    await revoke();
    await until(async () =>
      expect(await verifyOnBoth(token)).toEqual(['TOKEN_REVOKED', 'TOKEN_REVOKED']),
    );
    for (const { call } of replicas) {
      expect(await verifyOnBoth(await call('jwks.sign', {}))).toEqual(['valid', 'valid']);
    }
    expect(await check()).toContain("serves the store's");
  },
);
