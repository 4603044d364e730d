import type { Log } from '../core/common/log.js';
import { lazily } from '../core/common/peer.js';
import type { MasterKeyProvider } from '../core/keys/master-key.js';
import type { KmsKeyName } from '../core/options/master-keys.js';
import type { Settings } from '../core/options/settings.js';
import type { StoreAccess } from '../core/replica/ring-storage.js';
import { type ServerStore, URL_CHECKS } from './common/server-url.js';
import { DEFAULT_FOLDER } from './file/file-store.js';
import { openStore } from './open-store.js';

function openMasterKey(key: MasterKeyProvider | KmsKeyName): MasterKeyProvider {
  if ('wrap' in key) return key;
  const load = lazily(async () => (await import('./aws/kms.js')).awsKms({ keyId: key.awsKeyId }));
  return {
    wrap: async (bytes, ring) => (await load()).wrap(bytes, ring),
    unwrap: async (wrapped, ring) => (await load()).unwrap(wrapped, ring),
  };
}

/**
 * The store and the master keys that the settings name, for the core to work with. With `toFill`,
 * rings are about to be copied to it.
 */
export async function openAccess(
  settings: Settings,
  log: Log,
  { toFill = false } = {},
): Promise<StoreAccess> {
  const { store: named, keysDirectory, role } = settings;
  const isOverridden = typeof named === 'string' && named !== 'file:' && role !== 'verify';
  if (isOverridden && !toFill && keysDirectory !== DEFAULT_FOLDER) {
    log.warn('keysDirectory is ignored, since store is set too. Keep one of them.');
  }
  const store: ServerStore = await openStore(settings, log);
  if (!toFill) await store[URL_CHECKS]?.checkPlace();
  return { store, masterKeys: settings.masterKeys.map(openMasterKey) };
}
