import { isInFuture, type Ring, signerOf } from './ring.js';
import { turnEnd } from './schedule.js';

/** How late a rotation may be before it counts as overdue. */
const GRACE = 60_000;

/** Where a ring stands in its schedule. The times are null when no key is active. */
export interface RotationStatus {
  readonly kid: string | null;
  readonly activatedAt: number | null;
  readonly nextRotationAt: number | null;
  readonly overdue: boolean;
}

export function rotationStatusOf(ring: Ring, now: number): RotationStatus {
  const key = signerOf(ring) ?? ring.keys.find(({ status }) => status === 'active');
  if (!key) {
    // A process that never signed takes its key along when it stops, and the next makes its own.
    const overdue = !ring.keys.at(-1)?.unused;
    return { kid: null, activatedAt: null, nextRotationAt: null, overdue };
  }
  const activatedAt = key.activatedAt ?? key.createdAt;
  const start = isInFuture(activatedAt, now) ? now : activatedAt;
  const nextRotationAt = turnEnd(ring.policy.schedule, start);
  return { kid: key.kid, activatedAt, nextRotationAt, overdue: now > nextRotationAt + GRACE };
}
