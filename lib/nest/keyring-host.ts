import { Injectable, Logger, Module } from '@nestjs/common';
import { Keyring } from '../core/keyring.js';
import { type Configured, firstDifference } from '../core/options/compare.js';
import { variableWarnings } from '../core/options/unread-variables.js';
import { openAccess } from '../stores/open-access.js';

/** Starts an app's one keyring, however often `JwksModule` is imported. */
@Injectable()
export class KeyringHost {
  readonly #log = new Logger('JwksModule');
  #first: (Configured & { readonly keyring: Promise<Keyring> }) | undefined;

  async keyringFor(configured: Configured): Promise<Keyring> {
    const first = this.#first;
    if (!first) {
      this.#first = { ...configured, keyring: this.#start(configured) };
      return this.#first.keyring;
    }
    const fix = 'Import it once: it is global.';
    const keyring = await first.keyring;
    const difference = firstDifference(first, configured);
    if (difference !== undefined) {
      throw new Error(`JwksModule is imported twice, with other options for ${difference}. ${fix}`);
    }
    this.#log.warn(
      `JwksModule is imported twice. Both use the store, hooks, notifiers and audit of one. ${fix}`,
    );
    return keyring;
  }

  async #start({ options, settings }: Configured): Promise<Keyring> {
    if (!settings.onlyInMemory) {
      for (const warning of variableWarnings(options)) this.#log.warn(warning);
    }
    return Keyring.start(settings, await openAccess(settings, this.#log), this.#log);
  }
}

/** Nest makes a static module once for each app, and a dynamic one for each import. */
@Module({ providers: [KeyringHost], exports: [KeyringHost] })
export class KeyringHostModule {}
