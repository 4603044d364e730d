// The command cannot see a store that an app sets in code, so its default may be a leftover.
import ms from 'ms';
import { latest, type Ring } from '../core/ring/ring.js';
import { turnEnd } from '../core/ring/schedule.js';

/** A start or a rotation that is this late is not just slow. */
const SLACK = 60_000;

/** When an app, and not this command, last changed the ring. */
function lastUse({ keys }: Ring): number | null {
  const times = keys.flatMap(({ history, createdAt }) =>
    (history ?? [{ status: 'pending', reason: '', at: createdAt }])
      // An expiry has the same reason whoever writes it.
      .filter(({ status, reason }) => status !== 'expired' && !reason.startsWith('jwks '))
      .map(({ at }) => at),
  );
  return latest(...times);
}

/** What to add to the default store's name, and a warning if no app seems to use it. */
export function describeDefault(
  name: string,
  signing: Ring,
  now: number,
): { note: string; warning?: string } {
  const usedAt = lastUse(signing);
  const age = usedAt === null ? undefined : ms(Math.max(1000, now - usedAt), { long: true });
  const note = age ? `the default; an app last wrote to it ${age} ago` : 'the default';
  // An app that runs writes at least once in each turn of a key.
  if (usedAt !== null && now <= turnEnd(signing.policy.schedule, usedAt) + SLACK) return { note };
  const warning =
    `No app has written to ${name} ${age ? `for ${age}` : 'lately'}. It is only the default: ` +
    'if your app sets its store in code, name that one with --store or JWKS_STORE.';
  return { note, warning };
}
