import { digest } from '../../core/common/digest.js';
import { duration, exactText, flag, integer, oneOf, section } from '../../core/common/parse.js';
import { lazily } from '../../core/common/peer.js';
import type { Duration } from '../../core/options/module-options.js';
import type { SharedState } from '../state/shared-state.js';
import { EncryptionError } from './encryption-error.js';
import type { EncryptionService } from './encryption.service.js';
import { type FormatName, FORMATS } from './token-formats.js';

export interface TokenizeOptions {
  /** Default: `'uuid'`. */
  format?: FormatName;
  /** Default: 16 digits, or 24 letters and digits. */
  length?: number;
  /** Gives equal values one token, for as long as that token lives. */
  deterministic?: boolean;
  /** Default: never. A bare number is seconds. */
  expiresIn?: Duration;
}

interface Stored {
  readonly value: string;
  readonly expiresAt: number | null;
}

const DRAWS = 50;
/** With fewer bits than this, a token that has gone could be drawn again for another value. */
const SAFE_BITS = 100;

const tokenizeOptions = section({
  format: oneOf(Object.keys(FORMATS) as FormatName[]),
  length: integer(1, 64),
  deterministic: flag,
  expiresIn: duration('seconds'),
});

const keyOf = (token: string): string => `value:${digest(exactText(token, 'token'))}`;

/** Swaps sensitive values for tokens that mean nothing, and keeps the values encrypted. */
export class TokenizationService {
  readonly #encryption: EncryptionService;
  readonly #state: () => Promise<SharedState>;

  /** The state is opened on first use, so an app that only encrypts needs none. */
  constructor(encryption: EncryptionService, openState: () => Promise<SharedState>) {
    this.#encryption = encryption;
    this.#state = lazily(openState);
  }

  async tokenize(value: string, options: TokenizeOptions = {}): Promise<string> {
    const { format = 'uuid', deterministic, expiresIn, ...given } = tokenizeOptions(options, '');
    const [least, usual, most] = FORMATS[format].lengths;
    const length = integer(least, most)(given.length ?? usual, 'length');
    const expiresAt = expiresIn === undefined ? null : Math.ceil(Date.now() + 1000 * expiresIn);
    const create = (): Promise<string> =>
      this.#create(format, length, { value: exactText(value, 'value'), expiresAt });
    if (!deterministic) return create();

    const state = await this.#state();
    const key = `token:${this.#encryption.blindIndex(exactText(value, 'value'), { context: `tokenize ${format} ${length}` })}`;
    for (;;) {
      const row = await state.get(key);
      const known = row && (await this.#encryption.decrypt(row, { context: key }));
      if (known && (await this.#find(known))?.value === value) return known;
      const token = await create();
      if (
        await state.swap(key, row, {
          value: await this.#encryption.encrypt(token, { context: key }),
          expiresAt,
        })
      ) {
        return token;
      }
      await this.revoke(token);
    }
  }

  /** The value behind a token, or an `EncryptionError` with the code `UNKNOWN_TOKEN`. */
  async detokenize(token: string): Promise<string> {
    const stored = await this.#find(token);
    if (stored) return stored.value;
    throw new EncryptionError('UNKNOWN_TOKEN', 'The token is unknown, expired or revoked.');
  }

  /** Deletes the value behind a token. One that is gone already is no error. */
  async revoke(token: string): Promise<void> {
    const state = await this.#state();
    const row = await state.get(keyOf(token));
    if (row !== undefined) await state.swap(keyOf(token), row, undefined);
  }

  async #create(format: FormatName, length: number, stored: Stored): Promise<string> {
    const state = await this.#state();
    const { draw, bits } = FORMATS[format];
    for (let draws = 0; draws < DRAWS; draws++) {
      const token = draw(length);
      if (token === stored.value) continue;
      const key = keyOf(token);
      const isFree =
        bits * length >= SAFE_BITS ||
        (await state.swap(`used:${key}`, undefined, { value: 'used', expiresAt: null }));
      if (!isFree) continue;
      // Bound to its key, so that a row which is moved in the store gives an error and not a value.
      const value = await this.#encryption.encrypt(JSON.stringify(stored), { context: key });
      if (await state.swap(key, undefined, { value, expiresAt: stored.expiresAt })) return token;
    }
    throw new Error(`Nearly every ${format} token of ${length} characters is used. Raise length.`);
  }

  async #find(token: string): Promise<Stored | undefined> {
    const row = await (await this.#state()).get(keyOf(token));
    if (row === undefined) return undefined;
    const stored = JSON.parse(
      await this.#encryption.decrypt(row, { context: keyOf(token) }),
    ) as Stored;
    return stored.expiresAt === null || Date.now() < stored.expiresAt ? stored : undefined;
  }
}
