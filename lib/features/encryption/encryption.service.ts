import { createHmac } from 'node:crypto';
import { exactText, object, oneOf, OptionError, show } from '../../core/common/parse.js';
import type { Auditor } from '../../core/replica/auditor.js';
import type { LiveRing } from '../../core/replica/live-ring.js';
import { retireAll } from '../../core/ring/lifecycle.js';
import { destroy } from '../../core/ring/revocation.js';
import { isDead, type KeyInfo } from '../../core/ring/ring.js';
import { type BatchProgress, type ReencryptBatch, runBatch } from './batch.js';
import { type Binding, bindingOf, type EncryptionOptions } from './binding.js';
import { EncryptionError } from './encryption-error.js';
import {
  type Envelope,
  Envelopes,
  isEnvelope,
  type Kind,
  parseEnvelope,
  tenantKey,
} from './envelope.js';
import { isJsonValue, mapField, mapFields } from './fields.js';
import { type MaskRule, MASKS, REDACTED } from './mask.js';
import { ValueAudit } from './value-audit.js';

function valueOf(kind: Kind, plain: Buffer): unknown {
  if (kind === 'b') return plain;
  return kind === 't' ? plain.toString() : JSON.parse(plain.toString());
}

/** Encrypts stored data under keys that rotate and never expire. */
export class EncryptionService {
  readonly #ring: LiveRing;
  readonly #audit: ValueAudit | undefined;
  readonly #indexRing: LiveRing;
  readonly #envelopes = new Envelopes();

  constructor(ring: LiveRing, indexRing: LiveRing, auditor: Auditor | undefined) {
    this.#ring = ring;
    this.#indexRing = indexRing;
    this.#audit = auditor && new ValueAudit(auditor, ring.name);
  }

  /** @internal */
  get audit(): ValueAudit | undefined {
    return this.#audit;
  }

  /** Encrypts text or bytes with AES-256-GCM. The result is ASCII text that names its key. */
  async encrypt(value: string | Uint8Array, options?: EncryptionOptions): Promise<string> {
    const binding = bindingOf(options);
    if (ArrayBuffer.isView(value)) return this.#seal('b', value, binding);
    if (typeof value !== 'string') {
      throw new TypeError('encrypt takes text or bytes. For other values, use encryptFields.');
    }
    // UTF-8 would lose a lone surrogate, and JSON keeps it.
    return value.isWellFormed()
      ? this.#seal('t', Buffer.from(value), binding)
      : this.#sealJson(value, binding);
  }

  /** Resolves to what went in, with bytes as a `Buffer`, or rejects with an `EncryptionError`. */
  decrypt<T = string>(encrypted: string, options?: EncryptionOptions): Promise<T> {
    return this.#audited(this.decryptUnaudited<T>(encrypted, options), encrypted);
  }

  /**
   * For tokenization, which tells of a value when it gives one out.
   * @internal
   */
  async decryptUnaudited<T = string>(encrypted: string, options?: EncryptionOptions): Promise<T> {
    const envelope = parseEnvelope(encrypted);
    return valueOf(envelope.kind, await this.#open(envelope, bindingOf(options))) as T;
  }

  /** A copy with the value at each dotted path encrypted, and bound to that path. `*` is every item. */
  async encryptFields<T = Record<string, unknown>>(
    record: object,
    paths: readonly string[],
    options?: EncryptionOptions,
  ): Promise<T> {
    const binding = bindingOf(options);
    return (await mapFields(record, paths, (value, path) => {
      if (isJsonValue(value)) return this.#sealJson(value, { ...binding, path });
      throw new TypeError(
        `The value at ${show(path)} would not come back from JSON as it is. Convert it first.`,
      );
    })) as T;
  }

  /** The reverse of `encryptFields`. A field that is null or absent stays so. */
  async decryptFields<T = Record<string, unknown>>(
    record: object,
    paths: readonly string[],
    options?: EncryptionOptions,
  ): Promise<T> {
    return (await mapFields(record, paths.toReversed(), async (value, path) =>
      value === null ? value : this.decrypt(value as string, { ...options, path }),
    )) as T;
  }

  /** Whether the value has the form that `encrypt` gives. Only `decrypt` can say that it is whole. */
  isEncrypted(value: unknown): boolean {
    return isEnvelope(value);
  }

  /** Whether the value is under an older key than today's. */
  needsReencrypt(encrypted: string): boolean {
    const status = this.#ring.statusOf(parseEnvelope(encrypted).kid);
    return status !== 'active' && status !== 'pending';
  }

  /** The same value under today's key. */
  reencrypt(encrypted: string, options?: EncryptionOptions): Promise<string> {
    return this.#audited(this.#reencrypt(encrypted, options), encrypted);
  }

  /** Re-encrypts a table page by page. It is safe to stop, resume and repeat. */
  async reencryptAll<Id>(batch: ReencryptBatch<Id>): Promise<BatchProgress<Id>> {
    await this.#ring.reload();
    return runBatch(this, batch);
  }

  /** A keyed hash to search by. It is the same for equal values, before and after a rotation. */
  blindIndex(value: string | Uint8Array, options?: EncryptionOptions): string {
    const { tenant, context, path } = bindingOf(options);
    // The oldest key, so that neither a rotation nor a replica that started on an emptied store moves it.
    const [oldest] = this.#indexRing.known.keys
      .filter((key) => !isDead(key))
      .sort((a, b) => a.createdAt - b.createdAt);
    const key = tenantKey(oldest?.secret ?? this.#indexRing.signer.key, 'index', tenant);
    return createHmac('sha256', key)
      .update(JSON.stringify([context, path]))
      .update(value)
      .digest('base64url');
  }

  /** The value for display, such as `**** **** **** 4242`, `a***@example.com` or `+* *** *** **99`. */
  mask(value: string, kind: keyof typeof MASKS): string {
    return MASKS[oneOf(['card', 'email', 'phone'])(kind, 'kind')](exactText(value, 'value'));
  }

  /** A copy for logs, with the value at each dotted path hidden by its rule. Null stays null. */
  maskFields<T = Record<string, unknown>>(record: object, rules: Record<string, MaskRule>): T {
    let masked: unknown = record;
    for (const [path, given] of Object.entries(object(rules, 'rules'))) {
      const rule = oneOf(['card', 'email', 'phone', 'redact', 'hash'])(given, path);
      masked = mapField(masked, path, (value) =>
        value === null ? value : this.#hide(value, rule),
      );
    }
    return masked as T;
  }

  /** Encrypts with the next key from now on. Earlier keys go on decrypting. */
  async rotateKeys(): Promise<void> {
    await this.#ring.change(retireAll, 'rotateKeys()');
  }

  /** Every data key's metadata, oldest first. */
  listKeys(): KeyInfo[] {
    return [...this.#ring.snapshot.info.values()];
  }

  /** Makes all that an earlier key encrypted unreadable for good. `confirm` must repeat the `kid`. */
  async destroyKey(kid: string, options: { confirm: string }): Promise<void> {
    if (!kid || (options as { confirm?: string } | undefined)?.confirm !== kid) {
      throw new OptionError('confirm', 'this cannot be undone. Repeat the kid here to go on.');
    }
    await this.#ring.change((ring, now) => destroy(ring, now, kid), 'destroyKey()');
  }

  #audited<T>(work: Promise<T>, encrypted: string): Promise<T> {
    return this.#audit?.watch('decrypt', work, () => encrypted) ?? work;
  }

  async #reencrypt(encrypted: string, options?: EncryptionOptions): Promise<string> {
    const [envelope, binding] = [parseEnvelope(encrypted), bindingOf(options)];
    return this.#seal(envelope.kind, await this.#open(envelope, binding), binding);
  }

  /** A value that does not fit its rule shows nothing. */
  #hide(value: unknown, rule: MaskRule): string {
    if (rule === 'hash' && value instanceof Uint8Array) return this.blindIndex(value);
    const isPlain =
      typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint';
    if (rule === 'redact' || !isPlain) return REDACTED;
    return rule === 'hash' ? this.blindIndex(String(value)) : MASKS[rule](String(value));
  }

  #sealJson(value: unknown, binding: Binding): Promise<string> {
    return this.#seal('j', Buffer.from(JSON.stringify(value)), binding);
  }

  async #seal(kind: Kind, plain: Uint8Array, binding: Binding): Promise<string> {
    if (!this.#ring.snapshot.signer) await this.#ring.awaitSigner();
    return this.#envelopes.seal(this.#ring.signer, kind, plain, binding);
  }

  async #open(envelope: Envelope, binding: Binding): Promise<Buffer> {
    const { kid } = envelope;
    if (!this.#ring.statusOf(kid)) await this.#ring.reload();
    const { keys } = this.#ring;
    const [found] = keys.named(kid);
    if (found) return this.#envelopes.open(found.key, envelope, binding);
    if (keys.dead.has(kid)) {
      throw new EncryptionError('KEY_DESTROYED', `The value's key, ${kid}, was destroyed.`);
    }
    throw new EncryptionError(
      'UNKNOWN_KEY',
      `The store has no key ${kid}. The value was changed, or is from another store, or the ring needs restoring.`,
    );
  }
}
