// The stored format, and the check of what a store gives back.
import * as v from 'valibot';
import { ALL_ALGORITHMS } from '../keys/algorithms.js';
import { STATUSES } from './ring.js';

export const FORMAT_VERSION = 1;

const number = v.pipe(v.number(), v.finite());
const span = v.pipe(number, v.gtValue(0));
const time = v.optional(v.nullable(number), null);
const algorithm = v.picklist(ALL_ALGORITHMS);

// The defaults are what a folder from nestjs-jwks 0.2 leaves out.
const record = v.object({
  kid: v.pipe(v.string(), v.nonEmpty()),
  status: v.picklist(STATUSES),
  alg: v.optional(v.nullable(algorithm), null),
  createdAt: number,
  activatedAt: time,
  expiresAt: v.nullable(number),
  deprecatedAt: time,
  expiredAt: time,
  revokedAt: time,
  removedAt: time,
  retired: v.optional(v.literal(true)),
  fingerprint: v.optional(v.string()),
  publicKey: v.optional(v.string()),
  secret: v.optional(v.string()),
  history: v.optional(
    v.array(
      v.object({
        status: v.picklist(STATUSES),
        at: number,
        host: v.string(),
        reason: v.string(),
        told: v.optional(v.boolean()),
      }),
    ),
  ),
});

const schema = v.object({
  version: v.optional(v.literal(FORMAT_VERSION)),
  revision: v.optional(number, 0),
  prunedThrough: v.optional(number, 0),
  seal: v.optional(v.object({ key: v.string(), mac: v.string() })),
  lease: v.optional(v.object({ by: v.string(), until: number })),
  unfinished: v.optional(v.boolean()),
  rings: v.optional(v.array(v.string()), []),
  policy: v.optional(
    v.object({
      algorithm,
      modulusLength: span,
      schedule: v.union([
        v.object({ every: span }),
        v.object({ cron: v.string(), timeZone: v.string() }),
      ]),
      retention: v.pipe(
        v.nullable(span),
        v.transform((retention) => retention ?? Infinity),
      ),
      expirationTime: v.nullable(span),
      publishAhead: v.nullable(number),
      hooks: v.optional(v.boolean()),
    }),
  ),
  keys: v.pipe(
    v.array(record),
    v.check((keys) => new Set(keys.map((key) => key.kid)).size === keys.length),
  ),
});

export type StoredRing = v.InferOutput<typeof schema>;
export type StoredKey = v.InferOutput<typeof record>;

export const RESTORE = 'Nothing was overwritten. Restore it from a backup.';

/** Checks a document. The message names a place and never a value, which could be a secret. */
export function parseDocument(document: unknown): StoredRing {
  const version = (document as { version?: unknown } | null)?.version;
  if (typeof version === 'number' && version > FORMAT_VERSION) {
    throw new Error(
      `it has format version ${version}, and this release reads up to ${FORMAT_VERSION}. ` +
        'Nothing was overwritten. Upgrade nestjs-jwks-rotation.',
    );
  }
  const result = v.safeParse(schema, document);
  if (result.success) return result.output;
  const place = v.getDotPath(result.issues[0]) ?? 'the document';
  throw new Error(`${place} is missing or not valid. ${RESTORE}`);
}

/** Parses a store's text. The parser's own message would quote the text. */
export function parseJson(text: string, source: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error(`${source} is ${text.trim() ? 'cut off or not JSON' : 'empty'}. ${RESTORE}`);
  }
}
