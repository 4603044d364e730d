import type { RingDocument } from '../../core/replica/key-store.js';

/** The members that order two documents. They have not been checked yet. */
function outlineOf(document: RingDocument | null): {
  revision: number;
  mark: number;
  keys: (RingDocument['keys'][number] | null)[];
} {
  return {
    revision: Number(document?.revision),
    mark: Number(document?.prunedThrough ?? 0),
    keys: Array.isArray(document?.keys) ? (document.keys as RingDocument['keys'][number][]) : [],
  };
}

/**
 * Whether `answer` can be an earlier state of `newest`. A lower revision does not prove that: a store
 * that was restored goes on from a lower one, with keys and revocations that `newest` lacks.
 */
export function precedes(answer: RingDocument, newest: RingDocument): boolean {
  const [old, now] = [outlineOf(answer), outlineOf(newest)];
  const statuses = new Map(now.keys.map((key) => [key?.kid, key?.status]));
  return (
    old.revision < now.revision &&
    old.mark <= now.mark &&
    old.keys.every((key) =>
      statuses.has(key?.kid)
        ? key?.status !== 'revoked' || statuses.get(key.kid) === 'revoked'
        : Number(key?.createdAt) <= now.mark,
    )
  );
}
