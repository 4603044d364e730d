import type { OperatedRing } from '../../core/replica/operated-ring.js';
import type { KeyChangeEvent } from '../../core/ring/history.js';
import { applyToEach } from '../apply.js';
import { count, Refusal, type Result } from '../output.js';
import type { Session } from '../session.js';
import { resealTenants } from '../tenants/reseal.js';

export async function reseal(session: Session): Promise<Result> {
  if (session.settings.masterKeys.length === 0) {
    throw new Refusal('There is no master key. Set JWKS_MASTER_KEY.');
  }
  const rings = await session.rings();
  const reason = session.reason('reseal');
  const replaced: string[] = [];
  const write = async (ring: OperatedRing): Promise<KeyChangeEvent[]> => {
    const standby = ring.known.keys.filter(({ status }) => status === 'pending');
    const events = await ring.amend((known) => known, { reseal: true, reason });
    if (!standby.some(({ kid }) => events.some((event) => event.kid === kid))) return events;
    replaced.push(ring.name);
    return [...events, ...(await ring.change((known) => known, reason))];
  };
  const events = await applyToEach(session, rings, write, { resealed: true });
  for (const { name } of await session.lostRings()) {
    session.failures.add(
      `The ring "${name}" is missing from the store. Restore it before you drop the old master key.`,
    );
  }
  const sealed = rings.map(({ name }) => name);
  const lines = [`Sealed under the first master key: ${sealed.join(', ')}.`];
  const coversTenants =
    session.flags.tenant === undefined && (await session.states.mayHaveTenants());
  const tenants = coversTenants ? await resealTenants(session) : undefined;
  if (tenants) lines.push(`So are the rings of ${count(tenants.sealed, 'tenant')}.`);
  const moved = rings.filter((ring) => ring.neededResealing).map(({ name }) => name);
  if (moved.length > 0 || tenants?.moved) {
    lines.push(
      'That moved rings to a master key that is new to them. An instance that lacks that key cannot read them, and so misses every revocation. Give it to every instance now.',
    );
  }
  if (replaced.length > 0) {
    lines.push(
      `The pending keys of ${replaced.join(', ')} were replaced, since whoever could read the store before has them.`,
    );
  }
  return { json: { sealed, moved, replaced, events, tenants }, lines };
}
