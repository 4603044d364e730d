// enc1.<kind>.<kid>.<salt>.<box>, as docs/formats.md describes it.
import { type KeyObject, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { detached } from '../../core/common/text.js';
import { contextOf, decrypt, deriveKey, encrypt } from '../../core/keys/cipher.js';
import type { Binding } from './binding.js';
import { EncryptionError } from './encryption-error.js';

/** Text, bytes or JSON. */
export type Kind = 't' | 'b' | 'j';

export interface Envelope {
  /** All before the box. */
  readonly header: string;
  readonly kind: Kind;
  readonly kid: string;
  readonly salt: string;
  readonly box: string;
}

/**
 * GCM allows 2^32 random nonces under one key (NIST SP 800-38D, section 8.3). A process draws a new
 * salt, and so a new key, long before that, so no count of values or replicas comes near it.
 */
const VALUES_PER_SALT = 2 ** 24;
const CACHED_KEYS = 10_000;
const HEADER = /^enc1\.([tbj])\.([\da-f-]{36})\.([\w-]{22})(?=\.)/;

export function isEnvelope(text: unknown): text is string {
  return typeof text === 'string' && HEADER.test(text);
}

export function parseEnvelope(text: unknown): Envelope {
  const [header, kind, kid = '', salt = ''] = (typeof text === 'string' && HEADER.exec(text)) || [];
  if (header) {
    return {
      header,
      kind: kind as Kind,
      kid,
      salt,
      box: (text as string).slice(header.length + 1),
    };
  }
  const isNewer = typeof text === 'string' && /^enc([2-9]|\d\d)\./.test(text);
  throw new EncryptionError(
    'NOT_ENCRYPTED',
    isNewer
      ? 'The value is from a newer release. Upgrade nestjs-jwks-rotation.'
      : 'The value is not one that encrypt() made, or its start is damaged.',
  );
}

export function tenantKey(ringKey: KeyObject, purpose: 'tenant' | 'index', tenant: string): Buffer {
  return deriveKey(ringKey.export(), contextOf(purpose, tenant));
}

function valueKey(ringKey: KeyObject, tenant: string, salt: string): Buffer {
  return deriveKey(tenantKey(ringKey, 'tenant', tenant), 'value', Buffer.from(salt));
}

/** Seals and opens envelopes. It remembers a bounded number of derived keys. */
export class Envelopes {
  readonly #writing = new LRUCache<
    string,
    { kid: string; salt: string; key: Buffer; uses: number }
  >({ max: CACHED_KEYS });
  readonly #reading = new LRUCache<string, Buffer>({ max: CACHED_KEYS });

  seal(
    ring: { kid: string; key: KeyObject },
    kind: Kind,
    plain: Uint8Array,
    { tenant, context, path }: Binding,
  ): string {
    let current = this.#writing.get(tenant);
    if (current?.kid !== ring.kid || current.uses >= VALUES_PER_SALT) {
      const salt = randomBytes(16).toString('base64url');
      current = { kid: ring.kid, salt, key: valueKey(ring.key, tenant, salt), uses: 0 };
      this.#writing.set(detached(tenant), current);
    }
    current.uses++;
    const header = `enc1.${kind}.${ring.kid}.${current.salt}`;
    return `${header}.${encrypt(current.key, plain, contextOf(header, context, path)).toString('base64url')}`;
  }

  open(
    ringKey: KeyObject,
    { header, salt, box }: Envelope,
    { tenant, context, path }: Binding,
  ): Buffer {
    let key = this.#reading.get(header + tenant);
    if (!key) {
      key = valueKey(ringKey, tenant, salt);
      this.#reading.set(detached(header + tenant), key);
    }
    const bytes = Buffer.from(box, 'base64url');
    // Node's decoder forgives some changed characters, and we do not.
    const plain =
      bytes.toString('base64url') === box && decrypt(key, bytes, contextOf(header, context, path));
    if (plain) return plain;
    throw new EncryptionError(
      'DECRYPTION_FAILED',
      'The value was changed, or its context, tenant or path is not the one it was encrypted with.',
    );
  }
}
