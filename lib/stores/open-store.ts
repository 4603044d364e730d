import { fileURLToPath } from 'node:url';
import type { Log } from '../core/common/log.js';
import { OptionError, show } from '../core/common/parse.js';
import type { KeyStore } from '../core/replica/key-store.js';
import { cloudOptions } from './common/cloud-url.js';
import { type ServerStore, URL_CHECKS } from './common/server-url.js';
import { parseStoreUrl } from './common/store-url.js';
import { FileStore } from './file/file-store.js';
import { memoryStore } from './memory/memory-store.js';

interface StoreSettings {
  readonly store: KeyStore | string | undefined;
  readonly keysDirectory: string;
  readonly role: string;
}

type Opener = (url: string, settings: StoreSettings, log: Log) => Promise<KeyStore>;

const postgres: Opener = async (url) => (await import('./postgres/index.js')).postgresStore(url);
const redis: Opener = async (url) => (await import('./redis/index.js')).redisStore(url);
const mysql: Opener = async (url) => (await import('./mysql/index.js')).mysqlStore(url);
const mongodb: Opener = async (url) => (await import('./mongodb/index.js')).mongodbStore(url);

/** The store's function checks the options. */
function cloud(load: () => Promise<(options: never) => KeyStore>): Opener {
  return async (url, _settings, log) => {
    const { options, warnings } = cloudOptions(url);
    const store = (await load())(options as never);
    for (const warning of warnings) log.warn(warning);
    return store;
  };
}

/** After `file:` comes a plain path, and after `file://` a URL. */
function folderOf(text: string, log: Log): string {
  if (!/^file:\/\//i.test(text)) return text.slice('file:'.length);
  const { url, parameters, warnings } = parseStoreUrl(text);
  if (url.host && process.platform !== 'win32') {
    throw new OptionError(
      'store',
      'a file URL has no host. Write file:./keys or file:///srv/keys.',
    );
  }
  for (const warning of warnings) log.warn(warning);
  for (const name of Object.keys(parameters)) {
    log.warn(`store: the URL's ${show(name)} is ignored, since the file store has no options.`);
  }
  return fileURLToPath(url);
}

const OPENERS: Record<string, Opener> = {
  'file:': async (url, { keysDirectory, role }, log) => {
    const store = new FileStore(folderOf(url, log) || keysDirectory, (message) =>
      log.warn(message),
    );
    if (role === 'rotate') await store.checkWritable();
    return store;
  },
  'memory:': (url, _settings, log) => {
    if (!/^memory:\/*$/i.test(url)) {
      log.warn('store: all after "memory:" is ignored. To share keys, share one memoryStore().');
    }
    return Promise.resolve(memoryStore());
  },
  'postgres:': postgres,
  'postgresql:': postgres,
  'mysql:': mysql,
  'mariadb:': mysql,
  'mongodb:': mongodb,
  'mongodb+srv:': mongodb,
  'redis:': redis,
  'rediss:': redis,
  'aws-secrets:': cloud(async () => (await import('./aws/secrets-store.js')).awsSecretsStore),
  'gcp-secrets:': cloud(async () => (await import('./gcp/index.js')).gcpSecretsStore),
  'azure-keyvault:': cloud(async () => (await import('./azure/index.js')).azureKeyVaultStore),
  'vault:': cloud(async () => (await import('./vault/index.js')).vaultStore),
  'kubernetes:': cloud(async () => (await import('./kubernetes/index.js')).kubernetesStore),
};

function openerOf(url: string): Opener {
  const scheme = /^[a-z][a-z\d+-]*:/i.exec(url)?.[0].toLowerCase() ?? '';
  const open = OPENERS[scheme];
  if (open) return open;
  // The rest of the URL may hold a password.
  throw new OptionError(
    'store',
    `${scheme ? `"${scheme}" is not a kind of store` : 'this is not a URL'}. ` +
      `Use one of ${Object.keys(OPENERS).join(' ')}, or keysDirectory for a folder.`,
  );
}

/** The store that the settings name. */
export async function openStore(settings: StoreSettings, log: Log): Promise<KeyStore> {
  const { store: named = 'file:' } = settings;
  const store: ServerStore =
    typeof named === 'string' ? await openerOf(named)(named, settings, log) : named;
  for (const warning of store[URL_CHECKS]?.warnings ?? []) log.warn(warning);
  return store;
}
