// The compact form of a JWS (RFC 7515 section 7.1).
import { type Algorithm, isAlgorithm } from '../keys/algorithms.js';
import { invalid, TokenError } from './token-error.js';

export const MAX_TOKEN_LENGTH = 16 * 1024;

export type Json = Record<string, unknown>;

/** A token taken apart. Nothing in it is verified. */
export interface ParsedToken {
  readonly header: Json;
  readonly alg: Algorithm;
  readonly kid: string | undefined;
  readonly claims: Json;
  readonly claimsText: string;
  readonly signedData: Buffer;
  readonly signature: Buffer;
}

export function isJsonObject(value: unknown): value is Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function decodeSegment(segment: string): Buffer {
  const bytes = Buffer.from(segment, 'base64url');
  // Node skips what it cannot decode. Each token must have one spelling, or a deny list misses it.
  if (bytes.toString('base64url') !== segment) throw invalid('The token is not base64url.');
  return bytes;
}

function parseObject(text: string, part: string): Json {
  try {
    const value: unknown = JSON.parse(text);
    if (isJsonObject(value)) return value;
  } catch {
    // Refused below.
  }
  throw invalid(`The token's ${part} is not a JSON object.`);
}

/** The header's `alg` and `kid`. They choose among our keys, and `jwk`, `jku` and `x5u` never do. */
export function readHeader(header: Json): { alg: Algorithm; kid: string | undefined } {
  const { alg, kid, crit } = header;
  if (!isAlgorithm(alg)) throw invalid("The token's algorithm is not supported.");
  if (kid !== undefined && typeof kid !== 'string') throw invalid("The token's kid is not text.");
  // RFC 7515 section 4.1.11: we understand no extension.
  if (crit !== undefined) throw invalid('The token needs an extension that is not supported.');
  return { alg, kid };
}

/** Refuses what is not worth a look, before any work that grows with its length. */
export function checkLength(token: unknown): asserts token is string {
  if (!token) throw new TokenError('TOKEN_REQUIRED', 'A token is required.');
  if (typeof token !== 'string') throw invalid('The token is not text.');
  if (token.length > MAX_TOKEN_LENGTH) throw invalid('The token is over 16 KiB.');
}

export function parseToken(token: string): ParsedToken {
  checkLength(token);
  const segments = token.split('.');
  if (segments.length !== 3) throw invalid('The token does not have three segments.');
  const [head, body, signature] = segments.map(decodeSegment) as [Buffer, Buffer, Buffer];
  const header = parseObject(head.toString(), 'header');
  const { alg, kid } = readHeader(header);
  const claimsText = body.toString();
  const claims = parseObject(claimsText, 'payload');
  const signedData = Buffer.from(token.slice(0, token.lastIndexOf('.')), 'latin1');
  return { header, alg, kid, claims, claimsText, signedData, signature };
}

/** The first two segments, which the signature covers. */
export function unsignedToken(header: Json, claims: Json): string {
  const segment = (value: Json): string => Buffer.from(JSON.stringify(value)).toString('base64url');
  return `${segment(header)}.${segment(claims)}`;
}

export function withSignature(unsigned: string, signature: Buffer): string {
  const token = `${unsigned}.${signature.toString('base64url')}`;
  if (token.length <= MAX_TOKEN_LENGTH) return token;
  throw new Error(
    `The token would be ${token.length} bytes, and one over ${MAX_TOKEN_LENGTH} is refused. ` +
      'Put less in the payload.',
  );
}
