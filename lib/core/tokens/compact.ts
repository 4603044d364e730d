// The compact form of a JWS (RFC 7515 section 7.1).
import { isUtf8 } from 'node:buffer';
import type { KeyObject } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { isJsonObject, type Json } from '../common/json.js';
import { detached } from '../common/text.js';
import { type Algorithm, ALGORITHMS, isAlgorithm } from '../keys/algorithms.js';
import { plainType } from './token-type.js';
import { invalid, TokenError } from './token-error.js';

export const MAX_TOKEN_LENGTH = 16 * 1024;
/** Copying claims, and writing them as JSON, take a frame of the stack for each level. */
const MAX_LEVELS = 64;

/** A token taken apart. Nothing in it is verified. */
export interface ParsedToken {
  readonly alg: Algorithm;
  readonly kid: string | undefined;
  /** Its `typ`, in plain form. */
  readonly type?: string;
  readonly claims: Json;
  readonly signedData: Buffer;
  readonly signature: Buffer;
}

type Header = Pick<ParsedToken, 'alg' | 'kid' | 'type'>;

function exceeds(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  if (levels === 0) return true;
  for (const member of Array.isArray(value) ? value : Object.values(value)) {
    if (exceeds(member, levels - 1)) return true;
  }
  return false;
}

/** `text` is the claims as JSON, in which each level takes two characters. */
function isTooDeep(claims: Json, text: string): boolean {
  return text.length > 2 * MAX_LEVELS && exceeds(claims, MAX_LEVELS);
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
export function readHeader(header: Json): Header {
  const { alg, kid, crit, typ } = header;
  if (!isAlgorithm(alg)) throw invalid("The token's algorithm is not supported.");
  if (kid !== undefined && typeof kid !== 'string') throw invalid("The token's kid is not text.");
  // RFC 7515 section 4.1.11: we understand no extension.
  if (crit !== undefined) throw invalid('The token needs an extension that is not supported.');
  return { alg, kid, type: plainType(typ) };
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
const headers = new LRUCache<string, Header>({ max: 64 });

// Reused, and longer than any segment that `checkLength` lets through.
const scratch = Buffer.alloc(MAX_TOKEN_LENGTH);

function decode(segment: string, part: string): string {
  const length = scratch.write(segment, 'base64url');
  const text = scratch.toString('utf8', 0, length);
  // Every bad byte decodes to this character, which would make two different subjects one.
  if (!text.includes('\ufffd') || isUtf8(scratch.subarray(0, length))) return text;
  throw invalid(`The token's ${part} is not UTF-8.`);
}

const encode = (text: string): string => Buffer.from(text).toString('base64url');

function headerOf(segment: string): Header {
  const known = headers.get(segment);
  if (known) return known;
  const header = readHeader(parseObject(decode(segment, 'header'), 'header'));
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
  const first = token.indexOf('.');
  const second = token.indexOf('.', first + 1);
  const { alg, kid, type } = headerOf(token.slice(0, first));
  const payload = decode(token.slice(first + 1, second), 'payload');
  const claims = parseObject(payload, 'payload');
  if (isTooDeep(claims, payload)) {
    throw invalid(`The token's payload is over ${MAX_LEVELS} levels deep.`);
  }
  const signatureText = token.slice(second + 1);
  if (hasSpareBits(signatureText)) throw invalid("The token's signature is not base64url.");
  const signature = Buffer.from(signatureText, 'base64url');
  const signedData = Buffer.from(token.slice(0, second), 'latin1');
  return { alg, kid, type, claims, signedData, signature };
}

export function serializeToken(
  header: Json & { alg: Algorithm },
  claims: Json,
  key: KeyObject,
): string {
  const data = signingInput(header, claims);
  return withSignature(data, ALGORITHMS[header.alg].sign(Buffer.from(data, 'latin1'), key));
}

/** The part of a token that its signature covers. */
export function signingInput(header: Json, claims: Json): string {
  const payload = JSON.stringify(claims);
  if (isTooDeep(claims, payload)) {
    throw new RangeError(`A payload over ${MAX_LEVELS} levels deep is refused. Flatten it.`);
  }
  return `${encode(JSON.stringify(header))}.${encode(payload)}`;
}

export function withSignature(data: string, signature: Buffer): string {
  return withinLength(`${data}.${signature.toString('base64url')}`);
}

export function withinLength(token: string): string {
  if (token.length <= MAX_TOKEN_LENGTH) return token;
  throw new Error(
    `The token would be ${token.length} bytes, and one over ${MAX_TOKEN_LENGTH} is refused. ` +
      'Put less in the payload.',
  );
}
