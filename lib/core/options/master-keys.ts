import { keepEmpty, list, OptionError, type Parser } from '../common/parse.js';
import { unquote } from '../common/text.js';
import { localMasterKey, MASTER_KEY_BYTES, type MasterKeyProvider } from '../keys/master-key.js';
import { masterKeyFromShares } from '../keys/shares.js';

const MAKE_ONE = 'Make one with: openssl rand -base64 32';

function bytesOf(text: string): Buffer | undefined {
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
  return /^[\w+/-]{43}=?$/.test(text) ? Buffer.from(text, 'base64') : undefined;
}

const KMS = 'aws-kms:';

/** A master key in a KMS, as the environment names one. Whoever opens the store opens this too. */
export interface KmsKeyName {
  readonly awsKeyId: string;
}

const masterKey: Parser<MasterKeyProvider | KmsKeyName> = (value, option) => {
  const { wrap, unwrap } = (value ?? {}) as Partial<MasterKeyProvider>;
  if (typeof wrap === 'function' && typeof unwrap === 'function') return value as MasterKeyProvider;
  const text = typeof value === 'string' ? unquote(value) : undefined;
  if (text === '') throw new OptionError(option, `it is empty. ${MAKE_ONE}`);
  if (text?.startsWith(KMS)) return { awsKeyId: text.slice(KMS.length) };
  if (text?.startsWith('share.')) return masterKeyFromShares(text.split(/\s+/));
  const bytes = text && bytesOf(text);
  if (bytes) return localMasterKey(bytes);
  throw new OptionError(option, `must be ${MASTER_KEY_BYTES} bytes as base64 or hex. ${MAKE_ONE}`);
};

export const masterKeys = keepEmpty((value, option) => {
  const isJoined = typeof value === 'string' && value.includes(',');
  const parts = isJoined ? value.split(',').map((part) => part.replace(/["']/g, '')) : value;
  const keys = list(masterKey)(parts, option);
  if (keys.length === 0) throw new OptionError(option, `the list is empty. ${MAKE_ONE}`);
  return keys;
});
