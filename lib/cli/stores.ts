import type { Settings } from '../core/options/settings.js';
import type { KeyStore } from '../core/replica/key-store.js';
import type { StoreAccess } from '../core/replica/ring-storage.js';
import { type ServerStore, URL_CHECKS } from '../stores/common/server-url.js';
import { withoutSecrets } from '../stores/common/store-url.js';
import { FileStore } from '../stores/file/file-store.js';
import { openAccess } from '../stores/open-access.js';
import { log } from './output.js';

/** Keeps writes in memory, so that a dry run does all that a real one does. */
export function withoutWrites(store: KeyStore): KeyStore {
  const written = new Map<string, Awaited<ReturnType<KeyStore['read']>>>();
  return {
    holdsUnsealed: store.holdsUnsealed,
    limits: store.limits,
    // Whoever writes to the state looks at the flag.
    state: store.state?.bind(store),
    read: async (ring) => written.get(ring) ?? store.read(ring),
    write: (ring, document) =>
      Promise.resolve(Boolean(written.set(ring, { document, version: 'dry run' }))),
  };
}

export interface Opened extends StoreAccess {
  /** The store's URL, with no password. */
  readonly name: string;
  /** Set for the file store. */
  readonly files: FileStore | undefined;
  readonly mayBeMisspelt: boolean;
}

/** The stores that a command opens: that of its settings, or with `target` another. */
export class Stores {
  /** That of the settings' store, once it is open. */
  name: string | undefined;
  readonly #stores: KeyStore[] = [];
  readonly #opened = new Map<string | undefined, Promise<Opened>>();

  constructor(
    private readonly settings: () => Settings,
    private readonly flags: { readonly dryRun?: boolean; readonly trustUnsealed?: boolean },
  ) {}

  access(target?: string): Promise<Opened> {
    const opened = this.#opened.get(target) ?? this.#open(target);
    this.#opened.set(target, opened);
    return opened;
  }

  freshAccess(target?: string): Promise<Opened> {
    return this.flags.dryRun ? this.access(target) : this.#open(target);
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#stores.map(async (store) => store.close?.()));
  }

  async #open(target: string | undefined): Promise<Opened> {
    const { dryRun, trustUnsealed } = this.flags;
    const settings = this.settings();
    const { store, masterKeys } = await openAccess(
      { ...settings, store: target ?? settings.store, role: 'follow' },
      log,
      { toFill: target !== undefined },
    );
    this.#stores.push(store);
    const files = store instanceof FileStore ? store : undefined;
    const name = files
      ? `file:${files.folder}`
      : withoutSecrets(target ?? (settings.store as string));
    if (target === undefined) this.name = name;
    const warnings = (store as ServerStore)[URL_CHECKS]?.warnings ?? [];
    const mayBeMisspelt = warnings.some((warning) => warning.includes('is ignored'));
    const found = { masterKeys, trustUnsealed, name, files, mayBeMisspelt };
    return { ...found, store: dryRun ? withoutWrites(store) : store };
  }
}
