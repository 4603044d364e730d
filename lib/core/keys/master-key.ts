import { contextOf, decrypt, encrypt } from './cipher.js';

/** A master key that lives elsewhere, as in a KMS. It guards the 32-byte key that seals one ring. */
export interface MasterKeyProvider {
  /** Encrypts and authenticates `key`, bound to the ring's name. */
  wrap(key: Uint8Array, ring: string): Promise<string>;
  /** Undefined if this master key did not wrap it for this ring. Throws if it cannot tell. */
  unwrap(wrapped: string, ring: string): Promise<Uint8Array | undefined>;
}

export const MASTER_KEY_BYTES = 32;

const PREFIX = 'aes:';

export function localMasterKey(masterKey: Uint8Array): MasterKeyProvider {
  return {
    wrap: (key, ring) =>
      Promise.resolve(PREFIX + encrypt(masterKey, key, contextOf(ring)).toString('base64url')),
    unwrap(wrapped, ring) {
      if (!wrapped.startsWith(PREFIX)) return Promise.resolve(undefined);
      const box = Buffer.from(wrapped.slice(PREFIX.length), 'base64url');
      return Promise.resolve(decrypt(masterKey, box, contextOf(ring)));
    },
  };
}
