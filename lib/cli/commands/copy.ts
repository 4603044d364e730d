import { OperatedRing } from '../../core/replica/operated-ring.js';
import { merge } from '../../core/ring/merge.js';
import type { Ring } from '../../core/ring/ring.js';
import { type CopyCounts, StateCopy } from '../../features/state/copy-state.js';
import { count, EXIT, hint, print, Refusal, type Result } from '../output.js';
import { readBack } from '../read-back.js';
import { type Session, warn } from '../session.js';

interface CopyFlags {
  to: string;
  merge?: boolean;
  dryRun?: boolean;
}

type Pair = readonly [source: OperatedRing, target: OperatedRing];

const sharesKey = ([source, target]: Pair): boolean =>
  target.known.keys.some(({ kid }) => source.snapshot.info.has(kid));

function checkTargets(pairs: readonly Pair[]): void {
  // In a store of the same app, a ring may have been lost and made anew.
  const isSameApp = pairs.some(sharesKey);
  for (const [source, target] of pairs) {
    if (target.failure) throw new Refusal(target.failure, EXIT.failure);
    target.storage.checkProtection();
    if (source.known.shared && !target.known.shared) {
      throw new Refusal(
        `That store takes private keys only when sealed. Run ${hint('reseal --trust-unsealed')} with a master key first.`,
      );
    }
    if (target.isStored && !isSameApp) {
      throw new Refusal(
        `That store has another ring named "${source.name}". Nothing was copied. Choose an empty store.`,
      );
    }
  }
}

const joined = (source: Ring, target: Ring, now: number): Ring =>
  merge(
    { ...source, shared: target.shared, historyLimit: target.historyLimit },
    target,
    new Map(),
    now,
  );

async function copyRings(
  session: Session,
  sources: readonly OperatedRing[],
  to: string,
): Promise<{ name: string; keys: number }[]> {
  const access = await session.access(to);
  const pairs = await Promise.all(
    sources.map(async (source): Promise<Pair> => {
      return [source, await OperatedRing.open(access, source.name, source.known.policy)];
    }),
  );
  checkTargets(pairs);
  const fresh = await session.freshAccess(to);
  // The signing ring goes last, since it lists the others.
  for (const [source, target] of pairs.toReversed()) {
    await target.amend((known, now) => joined(source.known, known, now), {
      reason: session.reason('copy'),
    });
    await readBack(fresh, target, { exact: true });
  }
  return sources.map(({ name, known }) => ({ name, keys: known.keys.length }));
}

const countsText = ({ rows, revocations }: CopyCounts): string =>
  `${count(revocations, 'revocation')} and ${count(rows, 'row')}`;

/** Undefined if either store holds only keys. */
async function copyState(session: Session, flags: CopyFlags): Promise<CopyCounts | undefined> {
  const [source, target] = [await session.state(), await session.state(flags.to)];
  if (!source || !target) return undefined;
  let shownAt = 0;
  return new StateCopy(source, target, {
    origin: (await session.access()).name,
    merge: flags.merge ?? false,
    dryRun: flags.dryRun ?? false,
    onProgress(counts) {
      if (Date.now() < shownAt + 1000) return;
      shownAt = Date.now();
      print([[['dim', `Copying the shared state: ${countsText(counts)} so far.`]]], process.stderr);
    },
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
    if (state.isOccupied) {
      lines.push(
        'Logins, links and tokenized values were not copied, since that store has its own. To add them, pass --merge.',
      );
    }
  } else if (await session.state()) {
    lines.push(
      'That store holds only keys, so logins, revoked tokens and tokenized values were not copied. ' +
        'Name this store in the store option of RefreshModule and EncryptionModule.',
    );
  }
  return lines;
}

/** A second run brings the copy up to date, and undoes nothing that has happened there. */
export async function copy(session: Session, flags: CopyFlags): Promise<Result> {
  const { name: to } = await session.access(flags.to);
  if (to === (await session.access()).name) {
    warn('--to seems to name the store that the rings are in already.');
  }
  // A store may hold the state alone.
  const hasRings = (await session.allRings()).some((ring) => ring.isStored || ring.failure);
  const copied = hasRings ? await copyRings(session, await session.rings(), flags.to) : [];
  const state = await copyState(session, flags);
  if (!hasRings && !state?.isOccupied && !state?.rows && !state?.revocations) await session.rings();
  for (const { name } of await session.lostRings()) {
    session.failures.add(`The ring "${name}" was not copied, since this store has lost it.`);
  }
  return {
    json: { copied, state, to },
    lines: [
      ...copied.map(({ name, keys }) => `Copied and checked ${name}: ${count(keys, 'key')}.`),
      ...(await stateLines(session, state)),
      `The copies are in ${to}. The old store is unchanged.`,
    ],
  };
}
