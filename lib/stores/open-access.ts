import type { Log } from '../core/common/log.js';
import { lazily } from '../core/common/peer.js';
import type { MasterKeyProvider } from '../core/keys/master-key.js';
import type { KmsKeyName } from '../core/options/master-keys.js';
import type { Settings } from '../core/options/settings.js';
import type { StoreAccess } from '../core/replica/ring-storage.js';
import { openStore } from './open-store.js';

function openMasterKey(key: MasterKeyProvider | KmsKeyName): MasterKeyProvider {
  if ('wrap' in key) return key;
  const load = lazily(async () => (await import('./aws/kms.js')).awsKms({ keyId: key.awsKeyId }));
  return {
    wrap: async (bytes, ring) => (await load()).wrap(bytes, ring),
    unwrap: async (wrapped, ring) => (await load()).unwrap(wrapped, ring),
  };
}

/** The store and the master keys that the settings name, for the core to work with. */
export async function openAccess(settings: Settings, log: Log): Promise<StoreAccess> {
  return {
    store: await openStore(settings, log),
    masterKeys: settings.masterKeys.map(openMasterKey),
  };
}
