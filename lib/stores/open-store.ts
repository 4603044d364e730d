import { fileURLToPath } from 'node:url';
import type { Log } from '../core/common/log.js';
import type { KeyStore } from '../core/replica/key-store.js';
import { FileStore } from './file/file-store.js';
import { memoryStore } from './memory/memory-store.js';

export interface StoreSettings {
  readonly store: KeyStore | string | undefined;
  readonly keysDirectory: string;
  readonly role: string;
}

type Opener = (url: string, settings: StoreSettings, log: Log) => Promise<KeyStore>;

const postgres: Opener = async (url) => (await import('./postgres/index.js')).postgresStore(url);
const redis: Opener = async (url) => (await import('./redis/index.js')).redisStore(url);

/** A cloud store's URL: a host, a path, and the store's other options as a query. */
function cloud(open: (host: string, path: string, query: object) => Promise<KeyStore>): Opener {
  return (url) => {
    if (!URL.canParse(url)) throw new Error('store: this is not a valid URL.');
    const { host, pathname, searchParams } = new URL(url);
    return open(
      host,
      decodeURIComponent(pathname).replace(/^\/+|\/+$/g, ''),
      Object.fromEntries(searchParams),
    );
  };
}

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
  'aws-secrets:': cloud(async (host, path, query) =>
    (await import('./aws/secrets-store.js')).awsSecretsStore({
      prefix: [host, path].filter(Boolean).join('/'),
      ...query,
    }),
  ),
  'gcp-secrets:': cloud(async (project, prefix, query) =>
    (await import('./gcp/index.js')).gcpSecretsStore({ project, prefix, ...query }),
  ),
  'azure-keyvault:': cloud(async (host, prefix, query) => {
    const vault = host && `https://${host.includes('.') ? host : `${host}.vault.azure.net`}`;
    return (await import('./azure/index.js')).azureKeyVaultStore({
      vault,
      container: '',
      prefix,
      ...query,
    });
  }),
  'vault:': cloud(async (host, path, query) => {
    const [mount, ...prefix] = path.split('/');
    return (await import('./vault/index.js')).vaultStore({
      address: host && `https://${host}`,
      mount,
      prefix: prefix.join('/'),
      ...query,
    });
  }),
  'kubernetes:': cloud(async (namespace, prefix, query) =>
    (await import('./kubernetes/index.js')).kubernetesStore({ namespace, prefix, ...query }),
  ),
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
