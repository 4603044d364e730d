// The compact form of a JWS (RFC 7515 section 7.1).
import type { KeyObject } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { isJsonObject, type Json } from '../common/json.js';
import { detached } from '../common/text.js';
import { type Algorithm, ALGORITHMS, isAlgorithm } from '../keys/algorithms.js';
import { invalid, TokenError } from './token-error.js';

const MAX_TOKEN_LENGTH = 16 * 1024;

/** A token taken apart. Nothing in it is verified. */
export interface ParsedToken {
  readonly alg: Algorithm;
  readonly kid: string | undefined;
  readonly claims: Json;
  readonly signedData: Buffer;
  readonly signature: Buffer;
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

export const BEARER = /^\s*bearer(\s+|$)/i;

/** A token that may or may not have "Bearer" before it. */
export function withoutScheme(credential: string): string {
  return credential.replace(BEARER, '').trim();
}

/** Refuses what is not worth a look, before any work that grows with its length. */
export function checkLength(token: unknown): asserts token is string {
  if (!token) throw new TokenError('TOKEN_REQUIRED', 'A token is required.');
  if (typeof token !== 'string') throw invalid('The token is not text.');
  if (token.length > MAX_TOKEN_LENGTH) throw invalid('The token is over 16 KiB.');
}

const SHAPE = /^[\w-]+\.[\w-]+\.[\w-]*$/;

// All tokens from one key have one header, so the last few are kept parsed.
const headers = new LRUCache<string, ReturnType<typeof readHeader>>({ max: 64 });

// Reused, and longer than any segment that `checkLength` lets through.
const scratch = Buffer.alloc(MAX_TOKEN_LENGTH);

const decode = (segment: string): string =>
  scratch.toString('utf8', 0, scratch.write(segment, 'base64url'));
const encode = (value: Json): string => Buffer.from(JSON.stringify(value)).toString('base64url');

function headerOf(segment: string): ReturnType<typeof readHeader> {
  const known = headers.get(segment);
  if (known) return known;
  const header = readHeader(parseObject(decode(segment), 'header'));
  headers.set(detached(segment), header);
  return header;
}

/** By the length of its last group, the characters that may end base64url (RFC 4648 section 3.5). */
const ENDINGS = [undefined, '', 'AQgw', 'AEIMQUYcgkosw048'];

/** Nothing signs the bits that decoding drops. They must be zero, so that a token has one spelling. */
function hasSpareBits(text: string): boolean {
  return ENDINGS[text.length % 4]?.includes(text.slice(-1)) === false;
}

export function parseToken(token: string): ParsedToken {
  checkLength(token);
  if (!SHAPE.test(token)) throw invalid('The token is not three segments of base64url.');
  const [first, second] = [token.indexOf('.'), token.lastIndexOf('.')];
  const { alg, kid } = headerOf(token.slice(0, first));
  const claims = parseObject(decode(token.slice(first + 1, second)), 'payload');
  const signatureText = token.slice(second + 1);
  if (hasSpareBits(signatureText)) throw invalid("The token's signature is not base64url.");
  const signature = Buffer.from(signatureText, 'base64url');
  const signedData = Buffer.from(token.slice(0, second), 'latin1');
  return { alg, kid, claims, signedData, signature };
}

export function serializeToken(
  header: Json & { alg: Algorithm },
  claims: Json,
  key: KeyObject,
): string {
  const data = `${encode(header)}.${encode(claims)}`;
  const signature = ALGORITHMS[header.alg].sign(Buffer.from(data, 'latin1'), key);
  const token = `${data}.${signature.toString('base64url')}`;
  if (token.length <= MAX_TOKEN_LENGTH) return token;
  throw new Error(
    `The token would be ${token.length} bytes, and one over ${MAX_TOKEN_LENGTH} is refused. ` +
      'Put less in the payload.',
  );
}
