// Keys at a provider that the app has left. An idle tenant's own policy does not show that yet.
import type { OperatedRing } from '../../core/replica/operated-ring.js';
import { strandedWarning } from '../../core/replica/warnings.js';
import { nameOf, strandedKeys, withRemote } from '../../core/ring/remote-keys.js';
import type { Ring } from '../../core/ring/ring.js';
import { openTenantRings } from '../../features/tenants/reseal.js';
import { readBack } from '../read-back.js';
import type { Session } from '../session.js';
import { findTenants, walk, writers } from './walk.js';

const underProviderOf = (own: OperatedRing, ring: Ring): Ring => ({
  ...ring,
  policy: { ...ring.policy, provider: own.known.provider },
});

/** An earlier release drops the provider, along with its keys' entries and the mention of tenants. */
const showsProvider = ({ known }: OperatedRing): boolean =>
  !!(known.remote ?? known.state?.tenants);

export function strandedIn(ring: OperatedRing, own: OperatedRing): string | undefined {
  if (!showsProvider(own)) return undefined;
  return strandedWarning(ring.name, underProviderOf(own, ring.known));
}

/** A key that stays at its provider, and that no warning names after a purge. */
export interface UntrackedKey {
  readonly ring: string;
  readonly name: string;
  readonly provider: string;
}

/** Hears of the keys before each attempt to write. */
type Note = (keys: UntrackedKey[]) => void;

/** Ends the warning for one ring. `own` is the app's signing ring. */
export function untrack(own: OperatedRing, name: string, ring: Ring, note: Note): Ring {
  const keys = strandedKeys(underProviderOf(own, ring));
  note(keys.map((key) => ({ ring: name, name: nameOf(name, key), provider: key.provider })));
  return withRemote(
    ring,
    keys.map((key) => ({ ...key, purged: true })),
  );
}

/** Ends the warning for every tenant. */
export async function purgeTenants(session: Session, note: Note): Promise<void> {
  const tenants = await findTenants(session);
  if (tenants.length === 0) return;
  const [own] = await session.ownRings();
  const writer = await writers(session);
  const failed = await walk('Purging', tenants, async (tenant) => {
    const { access, fresh } = writer();
    const [ring] = await openTenantRings(access, tenant, own.known.policy);
    if (ring.failure) throw new Error(ring.failure);
    if (ring.known.remote && !showsProvider(own)) {
      throw new Error("The store does not say which provider is the app's. Start the app first.");
    }
    if (!strandedIn(ring, own)) return;
    await ring.amend((known) => untrack(own, ring.name, known, note), {
      reason: session.reason('purge'),
    });
    await readBack(fresh, ring);
  });
  for (const text of failed.text('Not purged')) session.failures.add(text);
  await session.checkOwners();
}
