// The <kid>.pem files beside metadata.json. They are copies for outside tools, except in a folder
// from nestjs-jwks 0.2, where they are the only place that holds the public keys.
import { createHash } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { publicPem } from '../../core/keys/material.js';
import type { RingDocument } from '../../core/replica/key-store.js';
import { readVersioned } from './atomic-file.js';
import { createFile, unlessExists } from './ownership.js';

type KeyRecord = RingDocument['keys'][number];

/** The records of a document that has not been checked yet. */
function recordsOf(document: RingDocument | undefined): KeyRecord[] {
  const keys: unknown = document?.keys;
  if (!Array.isArray(keys)) return [];
  return (keys as (KeyRecord | null)[]).filter(
    (key): key is KeyRecord => typeof key?.kid === 'string',
  );
}

/** A kid can be any text, so only a plain one is used as a file name. */
function pemPath(folder: string, key: KeyRecord): string {
  const kid = String(key.kid);
  const name = /^[\w-]{1,100}$/.test(kid) ? kid : createHash('sha256').update(kid).digest('hex');
  return join(folder, `${name}.pem`);
}

async function readPem(path: string): Promise<string | undefined> {
  try {
    return publicPem((await readVersioned(path))?.text ?? '');
  } catch {
    return undefined;
  }
}

function needsPem(key: KeyRecord): boolean {
  const isLive = key.status !== 'expired' && key.status !== 'revoked';
  return isLive && !key.publicKey && !key.secret && !key.fingerprint;
}

/** Fills in the public keys that only the files hold. */
export async function withPems(
  folder: string,
  document: RingDocument,
  warn: (message: string) => void,
): Promise<RingDocument> {
  // A seal vouches for the document alone.
  if ((document as RingDocument | null)?.seal) return document;
  const found = new Map<KeyRecord, KeyRecord>();
  for (const key of recordsOf(document).filter(needsPem)) {
    const path = pemPath(folder, key);
    const publicKey = await readPem(path);
    if (publicKey) found.set(key, { ...key, publicKey });
    else warn(`${path} is missing or damaged. Its tokens are refused until you restore it.`);
  }
  if (found.size === 0) return document;
  return { ...document, keys: document.keys.map((key) => found.get(key) ?? key) };
}

/** The copies that are missing or differ from the document, as paths and their right content. */
export async function stalePems(
  folder: string,
  document: RingDocument,
): Promise<Map<string, string>> {
  const stale = new Map<string, string>();
  await Promise.all(
    recordsOf(document).map(async (key) => {
      if (typeof key.publicKey !== 'string') return;
      const path = pemPath(folder, key);
      const copy = await readVersioned(path).catch(() => undefined);
      if (copy?.text.trim() !== key.publicKey.trim()) stale.set(path, key.publicKey);
    }),
  );
  return stale;
}

/** The files belong to the owner of `like`. */
export async function writePems(
  folder: string,
  document: RingDocument,
  like: string,
): Promise<void> {
  for (const [path, pem] of await stalePems(folder, document)) {
    await rm(path, { force: true });
    // A rival writer writes the same text.
    await createFile(path, pem, 0o644, { like }).catch(unlessExists);
  }
}

/** Deletes the files of the keys in `others` that `current` has removed or does not list. */
export async function removePems(
  folder: string,
  current: RingDocument | undefined,
  others: readonly (RingDocument | undefined)[],
): Promise<void> {
  const kept = new Set(recordsOf(current).flatMap((key) => (key.removedAt ? [] : [key.kid])));
  const gone = others.flatMap(recordsOf).filter((key) => !kept.has(key.kid));
  await Promise.all(gone.map((key) => rm(pemPath(folder, key), { force: true })));
}
