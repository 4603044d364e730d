import { lostAmong, lostTenantRing } from '../../features/tenants/lost-rings.js';
import { openTenantRings } from '../../features/tenants/reseal.js';
import { count, hint } from '../output.js';
import type { Session } from '../session.js';
import { liveIn } from './listing.js';
import { strandedIn } from './stranded.js';
import { HOW_TO_MOVE, isUnmoved, UNMOVED } from './unmoved.js';
import { Tally, walk } from './walk.js';

/** The doctor's check. It passes over rotations, since an idle tenant rotates at its next use. */
export async function checkTenants(session: Session): Promise<string> {
  const found = await (await session.states.listing())?.read();
  const tenants = found ? liveIn(found.generations) : [];
  const [access, [own]] = [await session.access(), await session.ownRings()];
  const [lost, behind, halfRemoved, stranded] = [
    new Tally(),
    new Tally(),
    new Tally(),
    new Tally(),
  ];
  const unmoved = new Tally();
  const unreadable = await walk('Checking', tenants, async (tenant) => {
    const { id } = tenant;
    const rings = await openTenantRings(access, tenant, own.known.policy);
    const [missing] = lostAmong(rings);
    if (missing) lost.add(id, lostTenantRing(id, missing));
    if (rings.some((ring) => ring.neededResealing)) behind.add(id, `Run ${hint('reseal')}.`);
    if (rings[0].known.closed) halfRemoved.add(id, 'Call TenantService.remove again.');
    const left = strandedIn(rings[0], own);
    if (left) stranded.add(id, `To list all their keys, run ${hint('purge --dry-run')}. ${left}`);
    if (isUnmoved(rings[0], own)) unmoved.add(id, HOW_TO_MOVE);
    const failure = rings.find((ring) => ring.failure)?.failure;
    if (failure) throw new Error(failure);
  });
  const problems = [
    ...(found?.failure ? [found.failure.message] : []),
    ...lost.text('Lost'),
    ...unreadable.text('Unreadable'),
    ...behind.text('Under an old master key'),
    ...halfRemoved.text('Removed, and still listed'),
    ...stranded.text('With keys at a provider that the app has left'),
  ];
  const notes = unmoved.text(UNMOVED);
  if (problems.length > 0) throw new Error([...problems, ...notes].join(' '));
  return [`the rings of ${count(tenants.length, 'tenant')} open`, ...notes].join('. ');
}
