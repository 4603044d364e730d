// A master key split by Shamir's scheme. A share is `share.<threshold>.<check>.<base64url>`.
import { lazily, peerError } from '../common/peer.js';
import { unquote } from '../common/text.js';
import { deriveKey } from './cipher.js';
import { localMasterKey, type MasterKeyProvider } from './master-key.js';

const SHARE = /^share\.(\d+)\.([\da-f]{8})\.([\w-]{44})$/;

const loadShamir = lazily(async () => {
  try {
    return await import('shamir-secret-sharing');
  } catch (error) {
    throw peerError('shamir-secret-sharing', error);
  }
});

/** Wrong shares join into a wrong key and not into an error, so each carries this check of the key. */
const checkOf = (key: Uint8Array): string =>
  deriveKey(key, 'nestjs-jwks-rotation share check').toString('hex', 0, 4);

export async function splitMasterKey(
  key: Buffer,
  shares: number,
  threshold: number,
): Promise<string[]> {
  const parts = await (await loadShamir()).split(new Uint8Array(key), shares, threshold);
  return parts.map(
    (part) => `share.${threshold}.${checkOf(key)}.${Buffer.from(part).toString('base64url')}`,
  );
}

/** The master key that these shares from `jwks generate master-key --shares` make together. */
export function masterKeyFromShares(shares: readonly (string | undefined)[]): MasterKeyProvider {
  const texts = [...new Set(shares.map((share) => unquote(share ?? '')).filter(Boolean))];
  const parsed = texts.map((text, index) => {
    const [, threshold, check, bytes] = SHARE.exec(text) ?? [];
    if (!bytes) throw new Error(`masterKey: share ${index + 1} is damaged or cut off.`);
    return {
      threshold: Number(threshold),
      check,
      bytes: new Uint8Array(Buffer.from(bytes, 'base64url')),
    };
  });
  const { threshold = 2, check } = parsed[0] ?? {};
  if (parsed.some((share) => share.check !== check)) {
    throw new Error('masterKey: the shares are from different keys.');
  }
  if (parsed.length < threshold) {
    throw new Error(
      `masterKey: ${threshold} different shares are needed, and there are ${parsed.length}.`,
    );
  }
  const join = lazily(async () => {
    const key = await (await loadShamir()).combine(parsed.map(({ bytes }) => bytes));
    if (checkOf(key) !== check) throw new Error("one of the master key's shares is damaged.");
    return localMasterKey(key);
  });
  return {
    wrap: async (key, ring) => (await join()).wrap(key, ring),
    unwrap: async (wrapped, ring) => (await join()).unwrap(wrapped, ring),
  };
}
