import { resealTenant } from '../../features/tenants/reseal.js';
import { readBack } from '../read-back.js';
import type { Session } from '../session.js';
import { findTenants, walk, writers } from './walk.js';

/** Moves every tenant to the first master key. The app's own rings must be there already. */
export async function resealTenants(
  session: Session,
): Promise<{ sealed: number; failed: number; moved: number }> {
  const [own] = await session.ownRings();
  const tenants = await findTenants(session);
  const writer = await writers(session);
  const reason = session.reason('reseal');
  const moved = new Set<string>();
  const failed = await walk('Resealing', tenants, (tenant) => {
    const { access, fresh } = writer();
    return resealTenant(access, tenant, own.known.policy, {
      reason,
      sealed: (ring) => {
        moved.add(tenant.id);
        return readBack(fresh, ring, { resealed: true });
      },
    });
  });
  for (const text of failed.text('Keep the old master key. Not resealed')) {
    session.failures.add(text);
  }
  // The note tells a starting app that it need not look at the tenants.
  const seal = own.storage.seal?.wrapped;
  if (seal !== undefined && session.failures.size === 0 && !session.flags.dryRun) {
    await (await session.states.listing())?.list.noteSealedLike(seal);
  }
  await session.checkOwners();
  return { sealed: tenants.length - failed.count, failed: failed.count, moved: moved.size };
}
