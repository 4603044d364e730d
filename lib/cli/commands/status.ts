import ms from 'ms';
import { messageOf } from '../../core/common/log.js';
import type { OperatedRing } from '../../core/replica/operated-ring.js';
import { isDead, type KeyInfo, type KeyStatus, type Policy } from '../../core/ring/ring.js';
import { type RotationStatus, rotationStatusOf } from '../../core/ring/rotation-status.js';
import { turnEnd } from '../../core/ring/schedule.js';
import { count, type Line, type Piece, type Result, type Style, timeText } from '../output.js';
import type { Session } from '../session.js';
import { columnsWithKid, fits } from '../table.js';
import { liveIn } from '../tenants/listing.js';

interface RingStatus extends RotationStatus {
  readonly name: string;
  readonly shared: boolean;
  readonly provider?: string;
  readonly policy: Policy;
  readonly keys: KeyInfo[];
}

const WIDTH = 24;
const DEAD_KEYS_SHOWN = 3;
const STYLES: Record<KeyStatus, Style> = {
  pending: 'cyan',
  active: 'green',
  deprecated: 'yellow',
  expired: 'dim',
  revoked: 'red',
};

export const relative = (time: number, now: number): string =>
  time < now ? `${ms(now - time, { long: true })} ago` : `in ${ms(time - now, { long: true })}`;

function statusOf({ name, known, snapshot }: OperatedRing, now: number): RingStatus {
  const { shared, provider, policy } = known;
  return {
    name,
    shared,
    provider,
    ...rotationStatusOf(known, now),
    policy,
    keys: [...snapshot.info.values()],
  };
}

/** When a key is made, begins to sign, stops signing and stops verifying, as it was or is planned. */
function lifeOf(
  key: KeyInfo,
  { policy, nextRotationAt }: RingStatus,
  now: number,
): [number, number, number, number] {
  const diedAt = key.revokedAt ?? key.expiredAt;
  const start =
    key.activatedAt ?? key.deprecatedAt ?? diedAt ?? Math.max(now, nextRotationAt ?? now);
  const stop = key.deprecatedAt ?? diedAt ?? Math.max(now, turnEnd(policy.schedule, start));
  return [key.createdAt, start, stop, diedAt ?? key.expiresAt ?? stop + policy.retention];
}

function timeline(ring: RingStatus, keys: KeyInfo[], now: number): Line[] {
  const lives = keys.map((key) => lifeOf(key, ring, now));
  const first = Math.min(...lives.map(([created]) => created));
  const step = Math.max(1, Math.max(...lives.flat().filter(Number.isFinite)) - first) / WIDTH;
  const rows = keys.map((key, index): Piece[] => {
    const [created = 0, start = 0, stop = 0, end = 0] = lives[index] ?? [];
    const bar = Array.from({ length: WIDTH }, (_, cell) => {
      const [from, to] = [first + cell * step, first + (cell + 1) * step];
      if (to <= created || from > end) return ' ';
      return start < stop && from < stop && to > start ? '#' : from < start ? '.' : '-';
    });
    const ending = Number.isFinite(end) ? relative(end, now) : 'never';
    const note = {
      pending: `signs ${relative(start, now)}`,
      active: `since ${relative(start, now)}`,
      deprecated: `expires ${ending}`,
      expired: ending,
      revoked: ending,
    }[key.status];
    return [key.kid, [STYLES[key.status], key.status], [STYLES[key.status], bar.join('')], note];
  });
  return columnsWithKid(rows, 0, '  ');
}

function linesOf(ring: RingStatus, all: boolean, now: number): Line[] {
  const { name, policy, nextRotationAt, overdue } = ring;
  const { schedule } = policy;
  const rhythm =
    'every' in schedule
      ? `every ${ms(schedule.every, { long: true })}`
      : `cron ${schedule.cron} ${schedule.timeZone}`;
  const next =
    nextRotationAt === null
      ? 'no active key'
      : `next rotation ${timeText(nextRotationAt)}, ${relative(nextRotationAt, now)}`;
  const hidden = all ? [] : ring.keys.filter(isDead).slice(0, -DEAD_KEYS_SHOWN);
  const title: Piece[] = [
    ['bold', name],
    `  ${policy.retention === Infinity ? 'data keys' : policy.algorithm}, ${rhythm},`,
  ];
  const due: Piece = overdue ? ['red', `OVERDUE: ${next}`] : next;
  const heading = [...title, ' ', due];
  return [
    ...(fits(heading) ? [heading] : [title, ['  ', due]]),
    ...(ring.provider ? [`  private keys at ${ring.provider}`] : []),
    ...timeline(
      ring,
      ring.keys.filter((key) => !hidden.includes(key)),
      now,
    ),
    ...(hidden.length > 0 ? [`  and ${count(hidden.length, 'older dead key')} (--all)`] : []),
    '',
  ];
}

/** Null if they cannot be counted, which says nothing about the rings that were asked for. */
async function countTenants(session: Session): Promise<{ tenants?: number | null; lines: Line[] }> {
  try {
    const found = await (await session.states.listing())?.read();
    if (found?.failure) throw found.failure;
    if (!found) return { lines: [] };
    const tenants = liveIn(found.generations).length;
    return { tenants, lines: [`${count(tenants, 'tenant')}. To see one, add --tenant <id>.`, ''] };
  } catch (error) {
    return { tenants: null, lines: [[['yellow', messageOf(error)]], ''] };
  }
}

export async function status(
  session: Session,
  name: string | undefined,
  flags: { check?: boolean; all?: boolean; tenant?: string },
): Promise<Result> {
  const opened = await session.rings(name);
  const now = Date.now();
  const isTenant = flags.tenant !== undefined;
  const rings = opened.map((ring) => ({
    ...statusOf(ring, now),
    ...(isTenant && { overdue: false }),
  }));
  const { tenants, lines } = isTenant
    ? { lines: ['A tenant that is idle rotates at its next use.', ''] }
    : name === undefined
      ? await countTenants(session)
      : { lines: [] };
  return {
    json: { rings, tenants },
    lines: [
      ...rings.flatMap((ring) => linesOf(ring, flags.all ?? false, now)),
      ...lines,
      [['dim', '. published   # signs   - verifies']],
    ],
    isNo: flags.check && rings.some(({ overdue }) => overdue),
  };
}
