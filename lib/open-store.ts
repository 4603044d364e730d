import { fileURLToPath } from 'node:url';
import type { KeyStore } from './ring/key-store.js';
import type { Log } from './ring/log.js';
import { FileStore } from './stores/file-store.js';
import { memoryStore } from './stores/memory-store.js';

export interface StoreSettings {
  readonly store: KeyStore | string | undefined;
  readonly keysDirectory: string;
  readonly role: string;
}

type Opener = (url: string, settings: StoreSettings, log: Log) => Promise<KeyStore>;

const postgres: Opener = async (url) => (await import('./postgres/index.js')).postgresStore(url);
const redis: Opener = async (url) => (await import('./redis/index.js')).redisStore(url);

const OPENERS: Record<string, Opener> = {
  'file:': async (url, { keysDirectory, role }, log) => {
    const path = url.startsWith('file://') ? fileURLToPath(url) : url.slice('file:'.length);
    const store = new FileStore(path || keysDirectory, (message) => log.warn(message));
    if (role === 'rotate') await store.checkWritable();
    return store;
  },
  'memory:': () => Promise.resolve(memoryStore()),
  'postgres:': postgres,
  'postgresql:': postgres,
  'redis:': redis,
  'rediss:': redis,
};

/** The store that the settings name. */
export async function openStore(settings: StoreSettings, log: Log): Promise<KeyStore> {
  const { store = 'file:' } = settings;
  if (typeof store !== 'string') return store;
  const scheme = /^[a-z][a-z\d+-]*:/i.exec(store)?.[0].toLowerCase() ?? '';
  const open = OPENERS[scheme];
  if (open) return open(store, settings, log);
  // The rest of the URL may hold a password.
  throw new Error(
    `store: ${scheme ? `"${scheme}" is not a kind of store` : 'this is not a URL'}. ` +
      `Use one of ${Object.keys(OPENERS).join(' ')}, or keysDirectory for a folder.`,
  );
}
