import { messageOf } from '../../core/common/log.js';
import { OperatedRing } from '../../core/replica/operated-ring.js';
import { guardsData, isDead } from '../../core/ring/ring.js';
import { countUnder } from '../../features/encryption/token-rows.js';
import { count, EXIT, hint, progress, Refusal, type Result, warn } from '../output.js';
import { areOfOneApp, copyRing, type Pair, sharedKeys } from '../ring-copy.js';
import type { Session } from '../session.js';
import { type CopyCounts, StateCopy } from '../state-copy.js';
import { TenantCopy, type TenantCopyOptions, type TenantCounts } from '../tenants/copy.js';

interface CopyFlags {
  to: string;
  tenant?: string;
  merge?: boolean;
  dryRun?: boolean;
}

function checkTargets(pairs: readonly Pair[], mayMerge: boolean): void {
  const isSameApp = areOfOneApp(pairs);
  for (const [source, target] of pairs) {
    if (target.failure) {
      const advice = 'If that ring is damaged in the store that you copy to, move it away first.';
      throw new Refusal(`${target.failure} ${advice}`, EXIT.failure);
    }
    target.storage.checkProtection();
    if (source.known.shared && !target.known.shared) {
      throw new Refusal(
        `That store takes private keys only when sealed. Run ${hint('reseal --trust-unsealed')} with a master key first.`,
      );
    }
    if (target.isStored && !isSameApp && !mayMerge) {
      throw new Refusal(
        `That store has another ring named "${source.name}". Nothing was copied. Choose an empty store. ` +
          "If it is this app's own, and has lost its rings, pass --merge.",
      );
    }
  }
}

/** The source's `destroy` counted only its own values, and the copy would carry it over. */
async function checkDestroyed(session: Session, pairs: readonly Pair[], to: string): Promise<void> {
  for (const [source, target] of pairs.filter(([{ known }]) => guardsData(known))) {
    for (const { kid } of target.known.keys.filter((key) => !isDead(key))) {
      const state = source.keys.dead.has(kid) && (await session.states.at(to));
      const lost = state ? (await countUnder(state, kid)).count : 0;
      if (lost === 0) continue;
      throw new Refusal(
        `This store has destroyed the data key ${kid}, which guards ${count(lost, 'tokenized value')} ` +
          'in the other. Nothing was copied. Rotate the data keys and re-encrypt there first.',
        EXIT.failure,
      );
    }
  }
}

async function pairsOf(
  session: Session,
  sources: readonly OperatedRing[],
  to: string,
): Promise<Pair[]> {
  const access = await session.access(to);
  return Promise.all(
    sources.map(async (source): Promise<Pair> => {
      return [source, await OperatedRing.open(access, source.name, source.known.policy)];
    }),
  );
}

function kindOfTarget(pairs: readonly Pair[]): TenantCopyOptions['target'] {
  if (areOfOneApp(pairs)) return 'same app';
  return pairs.some(([, target]) => target.isStored) ? 'other' : 'empty';
}

async function copyRings(
  session: Session,
  pairs: readonly Pair[],
  { to, merge: mayMerge = false }: CopyFlags,
): Promise<{ name: string; keys: number; wasLost: boolean }[]> {
  checkTargets(pairs, mayMerge);
  await checkDestroyed(session, pairs, to);
  const isInUse = pairs.some(([, target]) => target.isStored);
  const copied = pairs.map((pair) => ({
    name: pair[0].name,
    keys: pair[0].known.keys.length,
    wasLost: isInUse && sharedKeys(pair).length === 0,
  }));
  const fresh = await session.freshAccess(to);
  // The signing ring goes last, since it lists the others.
  for (const pair of pairs.toReversed()) await copyRing(pair, fresh, session.reason('copy'));
  return copied;
}

const restoredText = (names: string): string =>
  `Restored as of the backup: ${names}. Repeat any rotation, revocation or destruction that was made there since.`;

/** Undefined for an app without tenants. */
async function copyTenants(
  session: Session,
  { to, merge = false, tenant }: CopyFlags,
  place: Pick<TenantCopyOptions, 'hasRings' | 'target'>,
): Promise<(TenantCounts & { restored: number }) | undefined> {
  const listing = await session.states.listing().catch((error: unknown) => {
    session.failures.add(`No tenant was copied. ${messageOf(error)}`);
  });
  if (!listing) return undefined;
  const copying = new TenantCopy(session, listing, { ...place, to, merge });
  const counts = await copying.run(tenant === undefined ? undefined : await listing.find(tenant));
  const { restored } = copying;
  if (restored.count > 0) warn(restoredText(restored.names));
  const isAny = place.hasRings || counts.copied + counts.removed + counts.failed > 0;
  return isAny ? { ...counts, restored: restored.count } : undefined;
}

function tenantLines(counts: TenantCounts | undefined, hasRings: boolean): string[] {
  if (!counts) return [];
  const copied = `${hasRings ? 'Copied and checked' : 'Copied the list of'} ${count(counts.copied, 'tenant')}.`;
  return [counts.removed > 0 ? `${copied} Kept as removed: ${counts.removed}.` : copied];
}

/** Restores one tenant, and leaves all else alone. */
async function copyTenant(session: Session, flags: CopyFlags, to: string): Promise<Result> {
  await session.rings();
  const pairs = await pairsOf(session, await session.ownRings(), flags.to);
  const target = kindOfTarget(pairs);
  if (target === 'empty' || (target === 'other' && !flags.merge)) {
    throw new Refusal(
      "That store has none of this app's keys. Nothing was copied. Leave out --tenant to copy " +
        "everything. If it is this app's own, and has made its rings anew, pass --merge.",
    );
  }
  const tenants = await copyTenants(session, flags, { hasRings: true, target });
  if (tenants?.removed) session.failures.add('That store has removed the tenant, for good.');
  return {
    json: { tenants, to },
    lines: tenants?.copied ? [`Copied and checked 1 tenant. The copy is in ${to}.`] : [],
  };
}

const countsText = ({ rows, revocations }: CopyCounts): string =>
  `${count(revocations, 'revocation')} and ${count(rows, 'row')}`;

/** Undefined if either store holds only keys. */
async function copyState(session: Session, flags: CopyFlags): Promise<CopyCounts | undefined> {
  const [source, target] = [await session.states.at(), await session.states.at(flags.to)];
  if (!source || !target) return undefined;
  const show = progress();
  return new StateCopy(source, target, {
    origin: (await session.access()).name,
    isInUse: (await session.allRings())[0].known.state !== undefined,
    merge: flags.merge ?? false,
    dryRun: flags.dryRun ?? false,
    onProgress: (counts) => show(`Copying the shared state: ${countsText(counts)} so far.`),
  }).run();
}

async function stateLines(session: Session, state: CopyCounts | undefined): Promise<string[]> {
  const [signing] = await session.allRings();
  const isApart = Object.values(signing.known.state ?? {}).some((use) => use.isApart);
  const lines = isApart
    ? ['Some of the shared state is in a store of its own. To move it, copy that store too.']
    : [];
  if (state) {
    lines.push(`Copied the shared state: ${countsText(state)}.`);
  } else if (await session.states.at()) {
    lines.push(
      'That store holds only keys, so logins, revoked tokens and tokenized values were not copied. ' +
        'Name this store in the store option of RefreshModule and EncryptionModule.',
    );
    if (signing.known.state?.tenants?.isApart === false) {
      lines.push('Nor was the list of tenants. Name this store in that of TenantsModule too.');
    }
  }
  return lines;
}

/** Two databases each have a second scheme. */
const plainUrl = (url: string): string =>
  url.replace(/^mariadb:/, 'mysql:').replace(/^postgresql:/, 'postgres:');

/** A second run brings the copy up to date, and undoes nothing that has happened there. */
export async function copy(session: Session, flags: CopyFlags): Promise<Result> {
  const { name: to } = await session.access(flags.to);
  if (plainUrl(to) === plainUrl((await session.access()).name)) {
    warn('--to seems to name the store that the rings are in already.');
  }
  if (flags.tenant !== undefined) return copyTenant(session, flags, to);
  // A store may hold the state alone.
  const hasRings = (await session.allRings()).some((ring) => ring.isStored || ring.failure);
  const pairs = hasRings ? await pairsOf(session, await session.rings(), flags.to) : [];
  const target = kindOfTarget(pairs);
  const copied = hasRings ? await copyRings(session, pairs, flags) : [];
  const tenants = await copyTenants(session, flags, { hasRings, target });
  const state = await copyState(session, flags);
  const hasState = tenants !== undefined || state?.isOccupied || state?.rows || state?.revocations;
  if (!hasRings && !hasState) await session.rings();
  for (const { name } of await session.lostRings()) {
    session.failures.add(`The ring "${name}" was not copied, since this store has lost it.`);
  }
  const restored = copied.filter(({ wasLost }) => wasLost).map(({ name }) => name);
  const left =
    'Logins, links and tokenized values were not copied, since that store has its own. To add them, pass --merge.';
  // Whoever restores a ring wants the store's own state left alone.
  if (state?.isOccupied && restored.length === 0 && !tenants?.restored) session.failures.add(left);
  else if (state?.isOccupied) warn(left);
  if (restored.length > 0) {
    warn(
      `${restoredText(restored.join(', '))} If data.index was made anew meanwhile, compute the blind indexes again.`,
    );
  }
  return {
    json: { copied, tenants, state, to },
    lines: [
      ...copied.map(({ name, keys }) => `Copied and checked ${name}: ${count(keys, 'key')}.`),
      ...tenantLines(tenants, hasRings),
      ...(await stateLines(session, state)),
      `The copies are in ${to}. The old store is unchanged.`,
    ],
  };
}
