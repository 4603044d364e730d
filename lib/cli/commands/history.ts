import type { OperatedRing } from '../../core/replica/operated-ring.js';
import { EVENT_OF, eventsIn, type KeyChangeEvent } from '../../core/ring/history.js';
import { STATUSES } from '../../core/ring/ring.js';
import { type Line, type Result, timeText } from '../output.js';
import type { Session } from '../session.js';
import { columnsWithKid } from '../table.js';

/** Keys from nestjs-jwks have times, and no entries. */
function earlierEvents({ name, known }: OperatedRing): KeyChangeEvent[] {
  return known.keys.flatMap((key) => {
    const { kid, alg, history = [] } = key;
    const times = [key.createdAt, null, key.deprecatedAt, key.expiredAt, key.revokedAt];
    return STATUSES.flatMap((status, index) => {
      const at = times[index];
      const isRecorded = history.some((entry) => entry.status === status);
      if (typeof at !== 'number' || isRecorded) return [];
      return {
        type: EVENT_OF[status],
        ring: name,
        kid,
        alg,
        at,
        host: 'unknown',
        reason: 'not recorded',
      };
    });
  });
}

export function eventLines(events: readonly KeyChangeEvent[]): Line[] {
  return columnsWithKid(
    events.map(({ at, ring, kid, type, host, reason }) => [
      timeText(at),
      ring,
      kid,
      ['bold', type],
      host,
      reason,
    ]),
    2,
  );
}

export async function history(session: Session, name: string | undefined): Promise<Result> {
  const events = (await session.rings(name))
    .flatMap((ring) => [...earlierEvents(ring), ...eventsIn(ring.name, ring.known, () => true)])
    .sort((a, b) => a.at - b.at);
  return { json: { events }, lines: eventLines(events) };
}
