import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';

const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** AES-256-GCM with a random nonce: nonce, ciphertext, tag. `context` is authenticated too. */
export function encrypt(key: Uint8Array, plain: Uint8Array, context: Uint8Array): Buffer {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(context);
  return Buffer.concat([nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

/** Undefined when the key, the context or any byte is wrong. */
export function decrypt(key: Uint8Array, box: Buffer, context: Uint8Array): Buffer | undefined {
  if (box.length < NONCE_BYTES + TAG_BYTES) return undefined;
  const decipher = createDecipheriv('aes-256-gcm', key, box.subarray(0, NONCE_BYTES));
  decipher.setAAD(context).setAuthTag(box.subarray(-TAG_BYTES));
  const plain = decipher.update(box.subarray(NONCE_BYTES, -TAG_BYTES));
  try {
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}

/** A key for one purpose, by HKDF-SHA-256. */
export function deriveKey(
  key: Uint8Array,
  purpose: string | Uint8Array,
  salt: string | Uint8Array = '',
  length = 32,
): Buffer {
  return Buffer.from(hkdfSync('sha256', key, salt, purpose, length));
}

/** Several texts as one context, such that no two lists give the same bytes. */
export function contextOf(...parts: string[]): Buffer {
  return Buffer.from(JSON.stringify(parts));
}
