import { messageOf } from '../core/common/log.js';
import type { OperatedRing } from '../core/replica/operated-ring.js';
import type { KeyChangeEvent } from '../core/ring/history.js';
import { EXIT, Refusal } from './output.js';
import { readBack } from './read-back.js';
import type { Session } from './session.js';

export const namesOf = (rings: readonly OperatedRing[]): string =>
  rings.map(({ name }) => name).join(', ');

/**
 * Writes to each ring and reads it back. It tries every ring even if one fails, since a revocation
 * must reach all that it can.
 */
export async function applyToEach(
  session: Session,
  rings: readonly OperatedRing[],
  write: (ring: OperatedRing) => Promise<KeyChangeEvent[]>,
  expected: { resealed?: boolean } = {},
): Promise<KeyChangeEvent[]> {
  const events: KeyChangeEvent[] = [];
  const failures = new Map<OperatedRing, string>();
  const failed = (ring: OperatedRing) => (error: unknown) => {
    failures.set(ring, messageOf(error));
    return [];
  };
  for (const ring of rings) events.push(...(await write(ring).catch(failed(ring))));
  const access = await session.freshAccess();
  await Promise.all(
    rings
      .filter((ring) => !failures.has(ring))
      .map((ring) => readBack(access, ring, expected).catch(failed(ring))),
  );
  await session.checkOwners();
  if (failures.size === 0) return events;
  const [first, ...others] = [...failures];
  const also = namesOf(others.map(([ring]) => ring));
  const changed = namesOf(rings.filter((ring) => !failures.has(ring)));
  throw new Refusal(
    `${first?.[1]}${also && ` Also failed: ${also}.`}${changed && ` The other rings were changed: ${changed}.`}`,
    EXIT.failure,
  );
}
