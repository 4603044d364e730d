import { OperatedRing } from '../../core/replica/operated-ring.js';
import { merge } from '../../core/ring/merge.js';
import { guardsData, isDead, type Key, type Ring } from '../../core/ring/ring.js';
import { countUnder } from '../../features/encryption/token-rows.js';
import { count, EXIT, hint, print, Refusal, type Result } from '../output.js';
import { readBack } from '../read-back.js';
import { type Session, warn } from '../session.js';
import { type CopyCounts, StateCopy } from '../state-copy.js';

interface CopyFlags {
  to: string;
  merge?: boolean;
  dryRun?: boolean;
}

type Pair = readonly [source: OperatedRing, target: OperatedRing];

const sharedKeys = ([source, target]: Pair): Key[] =>
  target.known.keys.filter(({ kid }) => source.snapshot.info.has(kid));

function checkTargets(pairs: readonly Pair[], mayMerge: boolean): void {
  // In a store of the same app, a ring may have been lost and made anew. Any app may import a key.
  const isSameApp = pairs.flatMap(sharedKeys).some((key) => !key.fingerprint);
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
      const state = source.keys.dead.has(kid) && (await session.state(to));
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
  { to, merge: mayMerge = false }: CopyFlags,
): Promise<{ name: string; keys: number; wasLost: boolean }[]> {
  const access = await session.access(to);
  const pairs = await Promise.all(
    sources.map(async (source): Promise<Pair> => {
      return [source, await OperatedRing.open(access, source.name, source.known.policy)];
    }),
  );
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
  for (const [source, target] of pairs.toReversed()) {
    await target.amend((known, now) => joined(source.known, known, now), {
      reason: session.reason('copy'),
    });
    await readBack(fresh, target, { exact: true });
  }
  return copied;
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
    isInUse: (await session.allRings())[0].known.state !== undefined,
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
  const copied = hasRings ? await copyRings(session, await session.rings(), flags) : [];
  const state = await copyState(session, flags);
  if (!hasRings && !state?.isOccupied && !state?.rows && !state?.revocations) await session.rings();
  for (const { name } of await session.lostRings()) {
    session.failures.add(`The ring "${name}" was not copied, since this store has lost it.`);
  }
  const restored = copied.filter(({ wasLost }) => wasLost).map(({ name }) => name);
  const left =
    'Logins, links and tokenized values were not copied, since that store has its own. To add them, pass --merge.';
  // Whoever restores a ring wants the store's own state left alone.
  if (state?.isOccupied && restored.length === 0) session.failures.add(left);
  else if (state?.isOccupied) warn(left);
  if (restored.length > 0) {
    warn(
      `Restored as of the backup: ${restored.join(', ')}. Repeat any rotation, revocation or ` +
        'destruction that was made there since. If data.index was made anew meanwhile, compute the blind indexes again.',
    );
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
