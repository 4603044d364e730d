#!/usr/bin/env node
import { Command } from 'commander';
import { optionsFromEnvironment } from '../options/environment.js';
import { parseSettings } from '../options/settings.js';
import { messageOf } from '../ring/log.js';
import { openAllRings } from '../ring/operator.js';
import { openStore } from '../open-store.js';
import { readEnvironment } from './env-file.js';

interface Flags {
  store?: string;
  keysDirectory?: string;
  trustUnsealed?: boolean;
}

async function reseal({ trustUnsealed, ...place }: Flags): Promise<void> {
  const settings = parseSettings({ ...optionsFromEnvironment(readEnvironment()), ...place });
  const { masterKeys } = settings;
  if (masterKeys.length === 0) throw new Error('There is no master key. Set JWKS_MASTER_KEY.');
  const store = await openStore(settings, console);
  try {
    const rings = await openAllRings({ store, masterKeys, trustUnsealed }, settings.rings);
    if (rings.length === 0) throw new Error('The store has no rings. Check --store.');
    for (const ring of rings) {
      await ring.reseal();
      console.log(`Sealed ${ring.name}.`);
    }
  } finally {
    await store.close?.();
  }
}

const program = new Command('jwks');
program
  .command('reseal')
  .description('seal every ring under the first master key')
  .option('--store <url>', 'the store (default: JWKS_STORE)')
  .option('--keys-directory <folder>', 'the folder of the file store')
  .option('--trust-unsealed', 'also seal rings that have had no master key')
  .action(reseal);

program.parseAsync().catch((error: unknown) => {
  console.error(messageOf(error));
  process.exitCode = 1;
});
