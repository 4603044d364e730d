// The commands that give up keys, and so data, on purpose.
import { messageOf } from '../../core/common/log.js';
import { showKid } from '../../core/common/parse.js';
import { INDEX_RING } from '../../core/replica/data-rings.js';
import type { OperatedRing } from '../../core/replica/operated-ring.js';
import { destroy as destroyIn } from '../../core/ring/revocation.js';
import { guardsData } from '../../core/ring/ring.js';
import { countUnder } from '../../features/encryption/token-rows.js';
import { hasLost, TENANT_LIST } from '../../features/state/state-checks.js';
import { applyToEach } from '../apply.js';
import { findKid } from '../kids.js';
import { count, EXIT, hint, Refusal, type Result, warn } from '../output.js';
import { confirmed } from '../prompts.js';
import { type Session, tenantRingName } from '../session.js';
import { apply } from './changes.js';

interface Asking {
  tenant?: string;
  yes?: boolean;
  dryRun?: boolean;
}

/** `lost` is null where the values cannot be counted. */
async function tokenizedUnder(
  session: Session,
  kid: string,
): Promise<{ lost: number | null; text: string }> {
  const unknown = (why: string): { lost: null; text: string } => ({
    lost: null,
    text: `Tokenized values may be lost, and cannot be counted: ${why}`,
  });
  try {
    const state = await session.states.of('tokenization');
    if (!state) return unknown('if there are any, name their store with --state.');
    const [signing] = await session.allRings();
    if (await hasLost(state, 'tokenization', signing.known.state?.tokenization)) {
      return unknown('that store does not hold them. Check --state.');
    }
    const { count: lost, isExact } = await countUnder(state, kid);
    const fix = lost > 0 ? ' Call TokenizationService.reencryptAll() first to keep them.' : '';
    const text = `${isExact ? '' : 'Up to '}${count(lost, 'tokenized value')} would be lost.${fix}`;
    return { lost, text };
  } catch (error) {
    return unknown(messageOf(error));
  }
}

export async function destroy(session: Session, typed: string, flags: Asking): Promise<Result> {
  await session.checkTypedUrl();
  const holdsData = ({ known }: OperatedRing): boolean => guardsData(known);
  const all = (await session.rings(undefined, holdsData)).filter(holdsData);
  const kid = findKid(all, typed);
  if (kid === undefined) {
    throw new Refusal(`There is no data key ${showKid(typed)}. See ${hint('status')}.`, EXIT.no);
  }
  const rings = all.filter(({ snapshot }) => snapshot.info.has(kid));
  const { lost, text } = rings.some(({ name }) => name === INDEX_RING)
    ? {
        lost: 0,
        text: 'This is a key of the blind indexes. Without the oldest, every index changes.',
      }
    : flags.tenant
      ? { lost: null, text: 'The values that Tenant.encrypt made with this key cannot be counted.' }
      : await tokenizedUnder(session, kid);
  warn(text);
  await confirmed(
    `Destroy the data key ${JSON.stringify(kid)} in ${session.storeText}? All that it encrypted is lost for good.`,
    flags,
  );
  const reason = session.reason('destroy');
  const result = await apply(session, rings, (ring, now) => destroyIn(ring, now, kid), reason);
  return { ...result, json: { ...(result.json as object), tokenizedValuesLost: lost } };
}

/** Puts an empty ring in the place of a lost one, so that apps start again. */
export async function forget(session: Session, typed: string, flags: Asking): Promise<Result> {
  await session.checkTypedUrl();
  if (typed === TENANT_LIST && !flags.tenant) return forgetList(session, flags);
  const name = flags.tenant ? tenantRingName(await session.allRings(), typed) : typed;
  const lost = await session.lostRings();
  const ring = lost.find((each) => each.name === name);
  if (!ring) {
    const names = lost.map((each) => each.name).join(', ');
    const found = names ? `It has lost ${names}.` : 'A damaged one must be moved away first.';
    throw new Refusal(`The store has not lost a ring of that name. ${found}`, EXIT.no);
  }
  const loss = guardsData(ring.known) ? 'Its data stays unreadable' : 'Its tokens stay refused';
  await confirmed(
    `Go on without the ring "${name}" in ${session.storeText}? ${loss}, unless you restore a backup.`,
    flags,
  );
  await applyToEach(session, [ring], () => ring.create());
  const others = lost.filter((each) => each !== ring).map((each) => `${each.name} is lost too.`);
  return {
    json: { forgotten: name },
    lines: [`The next app that uses ${name} makes new keys.`, ...others],
  };
}

async function forgetList(session: Session, flags: Asking): Promise<Result> {
  const listing = await session.states.listing();
  const url = await session.states.urlOf('tenants');
  const place = url === undefined ? session.storeText : (await session.access(url)).name;
  if (!listing || !(await listing.isLost())) {
    throw new Refusal(`The store ${place} has not lost a list of tenants.`, EXIT.no);
  }
  await confirmed(
    `Go on without the lost list of tenants in ${place}? A tenant that was not created again is then neither revoked nor resealed.`,
    flags,
  );
  if (!session.flags.dryRun) await listing.acceptLoss();
  return {
    json: { forgotten: TENANT_LIST },
    lines: [`The tenants that are listed in ${place} now count as all.`],
  };
}
