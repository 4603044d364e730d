import { OperatedRing } from '../../core/replica/operated-ring.js';
import type { StoreAccess } from '../../core/replica/ring-storage.js';
import { revoke } from '../../core/ring/revocation.js';
import { lostTenantRing } from '../../features/tenants/lost-rings.js';
import { signingRingOf, type TenantName } from '../../features/tenants/names.js';
import { findKid } from '../kids.js';
import { readBack } from '../read-back.js';
import type { Session } from '../session.js';
import { findTenants, walk, writers } from './walk.js';

async function openSigning(
  session: Session,
  access: StoreAccess,
  tenant: TenantName,
): Promise<OperatedRing> {
  const [own] = await session.ownRings();
  const ring = await OperatedRing.open(access, signingRingOf(tenant), own.known.policy);
  if (!ring.isStored) throw new Error(ring.failure ?? lostTenantRing(tenant.id, ring));
  return ring;
}

/** The tenants' signing rings that have a key whose kid is, or starts with, `typed`. */
export async function ringsWithKid(session: Session, typed: string): Promise<OperatedRing[]> {
  const access = await session.access();
  const found: OperatedRing[] = [];
  const failed = await walk('Looking for the key', await findTenants(session), async (tenant) => {
    const ring = await openSigning(session, access, tenant);
    if (!ring.known.closed && findKid([ring], typed) !== undefined) found.push(ring);
  });
  // A kid that a ring made is in no other ring.
  if (found.some((ring) => madeKid(ring, typed))) return found;
  for (const text of failed.text('Not searched for the key')) session.failures.add(text);
  return found;
}

/** Whether the ring made that key. One that it imported, or revoked unseen, may be a tenant's. */
export function madeKid(ring: OperatedRing, typed: string): boolean {
  const kid = findKid([ring], typed);
  return ring.known.keys.some((key) => key.kid === kid && key.alg !== null && !key.fingerprint);
}

/** Revokes every signing key of every tenant, and reads each back. */
export async function revokeTenants(
  session: Session,
): Promise<{ revoked: number; failed: number }> {
  const tenants = await findTenants(session);
  if (tenants.length === 0) return { revoked: 0, failed: 0 };
  const writer = await writers(session);
  const reason = session.reason('revoke');
  const revoked: TenantName[] = [];
  const failed = await walk('Revoking', tenants, async (tenant) => {
    const { access, fresh } = writer();
    const ring = await openSigning(session, access, tenant);
    if (ring.known.closed) return;
    await ring.amend((known, now) => revoke(known, now), { reason });
    await readBack(fresh, ring);
    revoked.push(tenant);
  });
  // New keys come second, since RSA keys for one tenant must not hold up the revocation of the next.
  const keyless = await walk('Making keys', session.flags.dryRun ? [] : revoked, async (tenant) => {
    await (await openSigning(session, writer().access, tenant)).change((known) => known, reason);
  });
  for (const text of [...failed.text('Not revoked'), ...keyless.text('Revoked, with no new key')]) {
    session.failures.add(text);
  }
  await session.checkOwners();
  return { revoked: revoked.length, failed: failed.count };
}
