import { keepEmpty, list, OptionError, type Parser } from '../common/parse.js';
import { unquote } from '../common/text.js';
import { localMasterKey, MASTER_KEY_BYTES, type MasterKeyProvider } from '../keys/master-key.js';
import { masterKeyFromShares } from '../keys/shares.js';

const MAKE_ONE = 'Make one with: openssl rand -base64 32';

function bytesOf(text: string): Buffer | undefined {
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
  return /^[\w+/-]{43}=?$/.test(text) ? Buffer.from(text, 'base64') : undefined;
}

const KMS = /^([a-z]+-kms:)(.*)$/s;

/** A master key in a KMS, as the environment names one. Whoever opens the store opens this too. */
export interface KmsKeyName {
  /** Such as `'aws-kms:'`. */
  readonly scheme: string;
  /** The rest of the text. */
  readonly place: string;
}

const masterKey: Parser<MasterKeyProvider | KmsKeyName> = (value, option) => {
  const { wrap, unwrap } = (value ?? {}) as Partial<MasterKeyProvider>;
  if (typeof wrap === 'function' && typeof unwrap === 'function') return value as MasterKeyProvider;
  const text = typeof value === 'string' ? unquote(value) : undefined;
  if (text === '') throw new OptionError(option, `it is empty. ${MAKE_ONE}`);
  const [, scheme, place = ''] = KMS.exec(text ?? '') ?? [];
  if (scheme) return { scheme, place };
  if (text?.startsWith('vault:')) {
    throw new OptionError(
      option,
      'vault: names a store. For a Transit key, write vault-kms:<key>.',
    );
  }
  if (text?.startsWith('share.')) return masterKeyFromShares(text.split(/\s+/));
  const bytes = text && bytesOf(text);
  if (bytes) return localMasterKey(bytes);
  throw new OptionError(option, `must be ${MASTER_KEY_BYTES} bytes as base64 or hex. ${MAKE_ONE}`);
};

/**
 * The keys in text, between commas, spaces or lines. Shares with no comma between them are one key.
 * A lone key is not a list, so that an error does not number it.
 */
function split(text: string): string | string[] {
  const bare = text
    .replace(/\\[rn]/g, '\n')
    .replace(/(^|\s)#.*/g, ' ')
    .replace(/["'`]/g, '');
  const keys = bare.split(',').flatMap((part) => {
    const words = part.trim().split(/\s+/);
    return words.every((word) => word.startsWith('share.')) ? words.join(' ') : words;
  });
  return keys.length === 1 ? keys.join() : keys;
}

export const masterKeys = keepEmpty((value, option) => {
  const keys = list(masterKey)(typeof value === 'string' ? split(value) : value, option);
  if (keys.length === 0) throw new OptionError(option, `the list is empty. ${MAKE_ONE}`);
  return keys;
});
