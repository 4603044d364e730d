// Making and exporting keys, for use outside a ring.
import { createSecretKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { integer, oneOf, OptionError, section } from '../common/parse.js';
import {
  ALGORITHMS,
  MIN_MODULUS_LENGTH,
  SIGNING_ALGORITHMS,
  type SigningAlgorithm,
} from './algorithms.js';
import { publicKeyOf } from './material.js';

export const modulusLength = integer(MIN_MODULUS_LENGTH, 16384);

/** Makes a key pair for one of the signing algorithms. */
export async function generateKeyPair(
  algorithm: SigningAlgorithm = 'EdDSA',
  options: { modulusLength?: number } = {},
): Promise<{ privateKey: KeyObject; publicKey: KeyObject }> {
  const given = section({ modulusLength })(options, '');
  const privateKey = await ALGORITHMS[oneOf(SIGNING_ALGORITHMS)(algorithm, 'algorithm')].generate(
    given.modulusLength ?? MIN_MODULUS_LENGTH,
  );
  return { privateKey, publicKey: publicKeyOf(privateKey) };
}

function rawBytes({ kty, k, d, x, y, priv, pub }: JsonWebKey): Buffer {
  if (kty === 'RSA') throw new OptionError('format', 'an RSA key has no raw form. Use pem or jwk.');
  const bytes = (text = ''): Buffer => Buffer.from(text, 'base64url');
  const isPoint = d === undefined && y !== undefined;
  return isPoint
    ? Buffer.concat([Buffer.of(4), bytes(x), bytes(y)])
    : bytes(k ?? d ?? x ?? ((priv ?? pub) as string));
}

/**
 * A key, or a secret's text, in another form. `pem` is PKCS#8 or SPKI. `raw` is a secret's bytes, a
 * private scalar or seed, or a public point (uncompressed).
 */
export function exportKey(key: KeyObject | string, format: 'jwk'): JsonWebKey;
export function exportKey(key: KeyObject | string, format: 'pem'): string;
export function exportKey(key: KeyObject | string, format: 'raw'): Buffer;
export function exportKey(input: KeyObject | string, format: string): JsonWebKey | string | Buffer {
  const key = typeof input === 'string' ? createSecretKey(input, 'utf8') : input;
  const form = oneOf(['jwk', 'pem', 'raw'])(format, 'format');
  if (form === 'jwk') return key.export({ format: 'jwk' });
  if (form === 'raw') return rawBytes(key.export({ format: 'jwk' }));
  if (key.type === 'secret') {
    throw new OptionError('format', 'a secret has no PEM. Use raw or jwk.');
  }
  return key.export({ type: key.type === 'private' ? 'pkcs8' : 'spki', format: 'pem' }).toString();
}
