import { section, show, text } from '../../core/common/parse.js';
import { lazily } from '../../core/common/peer.js';
import type { KeyStore } from '../../core/replica/key-store.js';
import { cloudStore, type CloudService } from '../common/cloud-store.js';
import { type ServerStore, URL_CHECKS } from '../common/server-url.js';
import { ACCESS_OPTIONS, type VaultAccess, vaultClient, type VaultClient } from './client.js';
import { urlPath } from './http.js';

interface VaultOptions extends VaultAccess {
  /** The KV v2 mount. Default: `'secret'`. */
  mount?: string;
  /** The folder of the rings. Default: `'jwks'`. */
  prefix?: string;
}

interface Secret {
  readonly data?: { ring?: unknown } | null;
  readonly metadata?: { version?: number };
}

interface Mount {
  readonly type?: string;
  readonly options?: { version?: string } | null;
}

const vaultOptions = section({ ...ACCESS_OPTIONS, mount: text, prefix: text });

function kvService(client: VaultClient, mount: string, prefix: string): CloudService {
  const pathOf = (ring: string): string => urlPath(`${mount}/data/${prefix}/${ring}`);
  const wrongEngine = (): Error =>
    new Error(
      `the mount ${show(mount)} is not KV version 2, so instances would overwrite each other's ` +
        'keys. Use one made with "vault secrets enable kv-v2".',
    );
  // An empty mount of version 1 reads like one of version 2, and then takes any write. Every token
  // with a right in a mount may ask what it is, as the vault command does.
  const checkMount = lazily(async () => {
    const path = `sys/internal/ui/mounts/${urlPath(mount)}`;
    const { status, data, summary } = await client.call<Mount>(path);
    if (status >= 500) throw new Error(summary);
    // A proxy may bar this path. The answer to the first write then tells.
    if (data?.type && data.options?.version !== '2') throw wrongEngine();
  });

  return {
    name: 'Vault',
    maxBytes: 512 * 1024,
    async get(ring) {
      const { status, data, errors, summary } = await client.call<Secret>(pathOf(ring));
      if (status === 200 && data) {
        if (!data.metadata) throw wrongEngine();
        const text = data.data?.ring;
        if (typeof text === 'string') return { text, version: String(data.metadata.version) };
        throw new Error(`the secret ${pathOf(ring)} has no field "ring". Use another prefix.`);
      }
      if (status === 404 && data?.metadata) {
        throw new Error(
          'its latest version is deleted. Undelete it, or delete its metadata to start afresh.',
        );
      }
      // A wrong mount, or a proxy with no route, is a 404 too.
      if (status !== 404 || errors !== '') throw new Error(summary);
      await checkMount();
      return undefined;
    },
    async swap(ring, value, expected = '0') {
      const { status, data, errors, summary } = await client.call<{ version: number }>(
        pathOf(ring),
        { options: { cas: Number(expected) }, data: { ring: value } },
      );
      if (status === 200 && data) return String(data.version);
      if (errors?.includes('did not match the current version')) return undefined;
      throw status === 204 ? wrongEngine() : new Error(summary);
    },
    close() {
      client.close();
      return Promise.resolve();
    },
  };
}

/** A store in the KV v2 engine of Vault or OpenBao. */
export function vaultStore(options: VaultOptions = {}): KeyStore {
  const { mount = 'secret', prefix = 'jwks', ...access } = vaultOptions(options, 'vaultStore');
  const client = vaultClient(access, 'vaultStore');
  const warnings = client.warnings.map((warning) => `vaultStore.${warning}`);
  const store: ServerStore = {
    ...cloudStore(kvService(client, mount, prefix)),
    [URL_CHECKS]: { warnings, checkPlace: () => Promise.resolve() },
  };
  return store;
}
