import type { Log } from '../core/common/log.js';
import { optionsFromEnvironment } from '../core/options/environment.js';
import type { JwksServiceOptions } from '../core/options/module-options.js';
import { checkRingName, parseSettings, type Settings } from '../core/options/settings.js';
import { dataRings } from '../core/replica/data-rings.js';
import type { KeyStore } from '../core/replica/key-store.js';
import { openAllRings, type OperatedRing } from '../core/replica/operated-ring.js';
import type { StoreAccess } from '../core/replica/ring-storage.js';
import { guardsData } from '../core/ring/ring.js';
import { openAccess } from '../stores/open-access.js';
import { readEnvironment } from './env-file.js';
import { EXIT, print, Refusal } from './output.js';

/** The flags that every command takes, and those that the session acts on. */
export interface Flags {
  readonly store?: string;
  readonly keysDirectory?: string;
  readonly dotenv?: string;
  readonly json?: boolean;
  readonly dryRun?: boolean;
  readonly trustUnsealed?: boolean;
  readonly reason?: string;
}

const warn = (message: string): void => print([[['yellow', message]]], process.stderr);
const log: Log = { log: warn, warn, error: warn };

/** Keeps writes in memory, so that a dry run does all that a real one does. */
function withoutWrites(store: KeyStore): KeyStore {
  const written = new Map<string, Awaited<ReturnType<KeyStore['read']>>>();
  return {
    holdsUnsealed: store.holdsUnsealed,
    limits: store.limits,
    read: async (ring) => written.get(ring) ?? store.read(ring),
    write: (ring, document) =>
      Promise.resolve(Boolean(written.set(ring, { document, version: 'dry run' }))),
  };
}

/** One run of a command: its settings, and the stores that it opens. */
export class Session {
  readonly #flags: Flags;
  readonly #stores: KeyStore[] = [];
  #settings: Settings | undefined;
  #rings: Promise<[OperatedRing, ...OperatedRing[]]> | undefined;

  constructor(flags: Flags) {
    this.#flags = flags;
  }

  /** What the environment, `.env` and the flags say. A flag for the store beats both variables. */
  get options(): JwksServiceOptions {
    const { store, keysDirectory, dotenv } = this.#flags;
    if (store === '' || keysDirectory === '') {
      throw new Refusal('--store or --keys-directory is empty.');
    }
    const place = (store ?? keysDirectory) !== undefined && { store, keysDirectory };
    return { ...optionsFromEnvironment(readEnvironment(dotenv)), ...place };
  }

  get settings(): Settings {
    return (this.#settings ??= parseSettings(this.options));
  }

  /** The reason to put in the history. */
  reason(command: string): string {
    const { reason } = this.#flags;
    return `jwks ${command}${reason ? `: ${reason.slice(0, 200)}` : ''}`;
  }

  async access(url = this.settings.store): Promise<StoreAccess> {
    const { dryRun, trustUnsealed } = this.#flags;
    const { store, masterKeys } = await openAccess(
      { ...this.settings, store: url, role: 'follow' },
      log,
    );
    this.#stores.push(store);
    return { store: dryRun ? withoutWrites(store) : store, masterKeys, trustUnsealed };
  }

  /** The signing ring first, stored or not. */
  allRings(): Promise<[OperatedRing, ...OperatedRing[]]> {
    return (this.#rings ??= this.access().then((access) =>
      openAllRings(access, [...this.settings.rings, ...dataRings()]),
    ));
  }

  /** The stored rings, or only the one named. */
  async rings(name?: string): Promise<[OperatedRing, ...OperatedRing[]]> {
    const stored = (await this.allRings()).filter((ring) => ring.isStored);
    if (stored.length === 0) {
      const fix = 'Start the app once, or check --store, --keys-directory and JWKS_STORE.';
      throw new Refusal(`The store has no rings. ${fix}`, EXIT.failure);
    }
    if (name !== undefined) {
      checkRingName(
        name,
        stored.map((ring) => ring.name),
        'ring',
      );
    }
    return stored.filter((ring) => name === undefined || ring.name === name) as [OperatedRing];
  }

  /** The same, without the rings of data keys. */
  async tokenRings(name?: string): Promise<[OperatedRing, ...OperatedRing[]]> {
    const [first, ...rest] = (await this.rings(name)).filter(({ known }) => !guardsData(known));
    if (!first) {
      throw new Refusal('That ring holds data keys, which sign nothing. See "jwks destroy".');
    }
    return [first, ...rest];
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#stores.map(async (store) => store.close?.()));
  }
}
