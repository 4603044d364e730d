// A command succeeds only if a new reader of the store finds its change there.
import { jitter } from '../core/common/timing.js';
import type { OperatedRing } from '../core/replica/operated-ring.js';
import { type Reading, RingStorage, type StoreAccess } from '../core/replica/ring-storage.js';
import { storesTheSame } from '../core/ring/codec.js';
import { isDead, type Key, type Ring } from '../core/ring/ring.js';

/** Some cloud services answer late. */
const ATTEMPTS = 5;

function isAsFar(found: Key, written: Key): boolean {
  if (written.status === 'revoked') return found.status === 'revoked';
  if (isDead(found)) return true;
  const [turn, writtenTurn] = [found.activatedAt ?? 0, written.activatedAt ?? 0];
  return turn > writtenTurn || (turn === writtenTurn && (!written.retired || !!found.retired));
}

/** Whether a stored ring has all that was written. A running app may have moved it on since. */
function shows(stored: Ring, written: Ring): boolean {
  const keys = new Map(stored.keys.map((key) => [key.kid, key]));
  return (
    stored.revision >= written.revision &&
    stored.prunedThrough >= written.prunedThrough &&
    written.keys.every((key) => {
      const found = keys.get(key.kid);
      return found ? isAsFar(found, key) : key.createdAt <= stored.prunedThrough;
    })
  );
}

/** `access` must not be the one that wrote, since a store may remember its own writes. */
export async function readBack(
  access: StoreAccess,
  { name, known }: OperatedRing,
  { resealed = false, exact = false } = {},
): Promise<void> {
  const storage = new RingStorage(access, name, known.policy);
  const isDone = (reading: Reading): boolean =>
    (exact ? storesTheSame : shows)(reading.ring, known) &&
    !(resealed && storage.needsResealing(reading));
  for (let attempt = 1; !isDone(await storage.read(storage.blank)); attempt++) {
    if (attempt === ATTEMPTS) {
      throw new Error(
        `The store took the write to "${name}", but reading it back does not show the change. ` +
          'Check the store, and run the command again.',
      );
    }
    await jitter(4 + attempt);
  }
}
