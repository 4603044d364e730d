import { text as readText } from 'node:stream/consumers';
import type { SecretClient } from '@azure/keyvault-secrets';
import type { ContainerClient } from '@azure/storage-blob';
import { codeOf } from '../../core/common/log.js';
import { object, OptionError, type Parser, section, text } from '../../core/common/parse.js';
import { lazily, peerError } from '../../core/common/peer.js';
import type { KeyStore } from '../../core/replica/key-store.js';
import { cloudStore, plainName, unlessBy } from '../common/cloud-store.js';

interface AzureOptions {
  /** The vault's URL, or the app's own `SecretClient`. */
  vault: string | object;
  /** The URL of an existing Blob Storage container, or the app's own `ContainerClient`. */
  container: string | object;
  /** Starts each secret's and blob's name. Default: `'jwks'`. */
  prefix?: string;
}

const PACKAGES = '@azure/keyvault-secrets @azure/storage-blob @azure/identity';

const urlOrClient: Parser<string | object> = (value, option) =>
  (typeof value === 'string' ? text : object)(value, option);

const unless = unlessBy(
  (error) => codeOf(error) ?? (error as { details?: { errorCode?: string } }).details?.errorCode,
);

/** The app's own clients, or ones with the default credentials. Only what is needed is loaded. */
async function clientsOf(
  vault: string | object,
  container: string | object,
): Promise<{ secrets: SecretClient; pointers: ContainerClient }> {
  if (typeof vault !== 'string' && typeof container !== 'string') {
    return { secrets: vault as SecretClient, pointers: container as ContainerClient };
  }
  try {
    const credential = new (await import('@azure/identity')).DefaultAzureCredential();
    return {
      secrets:
        typeof vault === 'string'
          ? new (await import('@azure/keyvault-secrets')).SecretClient(vault, credential)
          : (vault as SecretClient),
      pointers:
        typeof container === 'string'
          ? new (await import('@azure/storage-blob')).ContainerClient(container, credential)
          : (container as ContainerClient),
    };
  } catch (error) {
    throw peerError(PACKAGES, error);
  }
}

/**
 * A store in Azure Key Vault. A secret has no compare-and-swap, so a blob, which has, names the
 * version that counts. The blob holds nothing else.
 */
export function azureKeyVaultStore(options: AzureOptions): KeyStore {
  const {
    vault,
    container,
    prefix = 'jwks',
  } = section({ vault: urlOrClient, container: urlOrClient, prefix: text })(
    options,
    'azureKeyVaultStore',
  );
  if (!vault || !container) {
    throw new OptionError(
      'azureKeyVaultStore',
      'give vault and container, as in azure-keyvault://<vault>?container=<URL>.',
    );
  }
  const open = lazily(async () => {
    const clients = await clientsOf(vault, container);
    // Until the SDK has answered one challenge, a write beside another call can lose its body.
    await clients.secrets.getSecret(`${prefix}-probe`).catch(unless('SecretNotFound'));
    return clients;
  });
  /** A version never changes, so the vault is read only when a pointer does. */
  const last = new Map<string, { id: string; value: string }>();

  return cloudStore({
    name: 'Azure Key Vault',
    maxBytes: 25_000,
    async get(ring) {
      const [{ secrets, pointers }, name] = [await open(), plainName(prefix, ring)];
      const pointer = await pointers.getBlobClient(name).download().catch(unless('BlobNotFound'));
      if (!pointer?.readableStreamBody) return undefined;
      const id = await readText(pointer.readableStreamBody);
      // An empty id would ask for the latest version, which may be a loser's.
      if (!/^\w+$/.test(id)) throw new Error(`the blob ${name} does not name a version.`);
      let found = last.get(ring);
      if (found?.id !== id) {
        last.set(
          ring,
          (found = { id, value: (await secrets.getSecret(name, { version: id })).value ?? '' }),
        );
      }
      return { text: found.value, version: pointer.etag ?? '' };
    },
    async swap(ring, value, expected) {
      const [{ secrets, pointers }, name] = [await open(), plainName(prefix, ring)];
      const { version: id = '' } = (await secrets.setSecret(name, value)).properties;
      const conditions = expected === undefined ? { ifNoneMatch: '*' } : { ifMatch: expected };
      const pointer = await pointers
        .getBlockBlobClient(name)
        .upload(id, id.length, { conditions })
        .catch(unless('ConditionNotMet', 'BlobAlreadyExists', 'BlobNotFound'));
      if (pointer) last.set(ring, { id, value });
      return pointer?.etag;
    },
  });
}
