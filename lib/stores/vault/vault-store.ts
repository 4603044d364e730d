import { OptionError, section, text } from '../../core/common/parse.js';
import { urlProblem } from '../../core/issuers/fetch-keys.js';
import type { KeyStore } from '../../core/replica/key-store.js';
import { cloudStore } from '../common/cloud-store.js';
import { urlPath, type VaultAccess, VaultClient, VaultError } from './client.js';

interface VaultOptions {
  /** Default: `VAULT_ADDR` or `BAO_ADDR`. */
  address?: string;
  /** Default: `VAULT_TOKEN` or `BAO_TOKEN`. */
  token?: string;
  /** Default: `VAULT_NAMESPACE` or `BAO_NAMESPACE`. */
  namespace?: string;
  /** The KV v2 mount. Default: `'secret'`. */
  mount?: string;
  /** The folder of the rings. Default: `'jwks'`. */
  prefix?: string;
  /** Logs in with Kubernetes auth, in place of a token. */
  role?: string;
  /** Default: `'kubernetes'`. */
  authMount?: string;
  /** Default: the pod's service account token. */
  tokenFile?: string;
}

const vaultOptions = section({
  address: text,
  token: text,
  namespace: text,
  mount: text,
  prefix: text,
  role: text,
  authMount: text,
  tokenFile: text,
});

function accessOf(options: VaultOptions): VaultAccess {
  const fromEnv = (name: string): string | undefined =>
    (process.env[`VAULT_${name}`] || process.env[`BAO_${name}`])?.trim();
  const {
    address = fromEnv('ADDR') ?? '',
    token = fromEnv('TOKEN'),
    namespace = fromEnv('NAMESPACE'),
    role,
  } = options;
  const {
    authMount: mount = 'kubernetes',
    tokenFile = '/var/run/secrets/kubernetes.io/serviceaccount/token',
  } = options;
  const problem = urlProblem(address);
  if (problem) throw new OptionError('vaultStore.address', `${problem} Set it, or VAULT_ADDR.`);
  const auth = role ? { role, mount, tokenFile } : token;
  if (!auth) {
    throw new OptionError('vaultStore', 'set VAULT_TOKEN, or give a role for Kubernetes auth.');
  }
  return { address: address.replace(/\/+$/, ''), namespace, auth };
}

/** A store in the KV v2 engine of Vault or OpenBao. */
export function vaultStore(options: VaultOptions = {}): KeyStore {
  const { mount = 'secret', prefix = 'jwks', ...rest } = vaultOptions(options, 'vaultStore');
  const client = new VaultClient(accessOf(rest));
  const pathOf = (ring: string): string => urlPath(`${mount}/data/${prefix}/${ring}`);

  return cloudStore({
    name: 'Vault',
    maxBytes: 512 * 1024,
    // 412: a node that is behind.
    isPassing: (error) => error instanceof VaultError && [412, 429].includes(error.reply.status),
    async get(ring) {
      const reply = await client.call(pathOf(ring));
      const { status, data, errors } = reply;
      if (status === 200) {
        return { text: String(data?.data?.ring), version: String(data?.metadata?.version) };
      }
      if (status === 404 && data?.metadata) {
        throw new Error(
          'its latest version is deleted. Undelete it, or delete its metadata to start afresh.',
        );
      }
      // A wrong mount is a 404 too, with an error.
      if (status === 404 && !errors) return undefined;
      throw new VaultError(reply);
    },
    async swap(ring, value, expected = '0') {
      const reply = await client.call(pathOf(ring), {
        options: { cas: Number(expected) },
        data: { ring: value },
      });
      if (reply.status === 200) return String(reply.data?.version);
      if (reply.errors.includes('did not match the current version')) return undefined;
      throw new VaultError(reply);
    },
  });
}
