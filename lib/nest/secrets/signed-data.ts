import type { SecretAlgorithm } from '../../core/keys/algorithms.js';
import type { ParsedToken } from '../../core/tokens/compact.js';

const ESCAPE = Buffer.from('nestjs-jwks-rotation data\0');

function couldBeToken(bytes: Buffer): boolean {
  const header = /^([\w-]+)\.[\w-]*$/.exec(bytes.toString('latin1'))?.[1];
  return (
    header !== undefined && Buffer.from(header, 'base64url').toString().trimStart().startsWith('{')
  );
}

/**
 * The bytes that `signData` signs: the data itself, unless its HMAC would be the signature of a JWT
 * under the same secret. Then, and if it starts with it already, it gets a prefix.
 */
export function bytesToSign(data: string | Uint8Array): Buffer {
  if (typeof data !== 'string' && !ArrayBuffer.isView(data)) {
    throw new TypeError('The data must be text or bytes.');
  }
  const bytes =
    typeof data === 'string'
      ? Buffer.from(data)
      : Buffer.from(data.buffer, data.byteOffset, data.byteLength);
  const needsEscape = couldBeToken(bytes) || ESCAPE.equals(bytes.subarray(0, ESCAPE.length));
  return needsEscape ? Buffer.concat([ESCAPE, bytes]) : bytes;
}

const BY_HEX_LENGTH: Partial<Record<number, SecretAlgorithm>> = {
  64: 'HS256',
  96: 'HS384',
  128: 'HS512',
};

/** Data and its HMAC, as a token with no `kid` and no claims. Undefined if that is no HMAC in hex. */
export function asSigned(data: string | Uint8Array, hex: unknown): ParsedToken | undefined {
  if (typeof hex !== 'string') return undefined;
  const alg = BY_HEX_LENGTH[hex.length];
  if (!alg || !/^[\da-f]+$/i.test(hex)) return undefined;
  const signature = Buffer.from(hex, 'hex');
  return { alg, kid: undefined, claims: {}, signedData: bytesToSign(data), signature };
}
