// The commands that work on a store as a whole.
import { OperatedRing } from '../../core/replica/operated-ring.js';
import type { KeyChangeEvent } from '../../core/ring/history.js';
import { merge } from '../../core/ring/merge.js';
import type { Ring } from '../../core/ring/ring.js';
import { applyToEach } from '../apply.js';
import { count, EXIT, hint, Refusal, type Result } from '../output.js';
import { readBack } from '../read-back.js';
import { type Session, warn } from '../session.js';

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
  const sealed = rings.map(({ name }) => name);
  const lines = [`Sealed under the first master key: ${sealed.join(', ')}.`];
  if (replaced.length > 0) {
    lines.push(
      `The standby keys of ${replaced.join(', ')} were replaced, since whoever could read the store before has them.`,
    );
  }
  return { json: { sealed, replaced, events }, lines };
}

function checkTarget(source: OperatedRing, target: OperatedRing): void {
  if (target.failure) throw new Refusal(target.failure, EXIT.failure);
  target.storage.checkProtection();
  if (source.known.shared && !target.known.shared) {
    throw new Refusal(
      `That store takes private keys only when sealed. Run ${hint('reseal --trust-unsealed')} with a master key first.`,
    );
  }
  if (target.isStored && !target.known.keys.some(({ kid }) => source.snapshot.info.has(kid))) {
    throw new Refusal(
      `That store has another ring named "${source.name}". Nothing was copied. Choose an empty store.`,
    );
  }
}

const joined = (source: Ring, target: Ring, now: number): Ring =>
  merge(
    { ...source, shared: target.shared, historyLimit: target.historyLimit },
    target,
    new Map(),
    now,
  );

/** A second run brings the copy up to date, and undoes nothing that has happened there. */
export async function copy(session: Session, flags: { to: string }): Promise<Result> {
  const access = await session.access(flags.to);
  if (access.name === (await session.access()).name) {
    warn('--to seems to name the store that the rings are in already.');
  }
  const open = ({ name, known }: OperatedRing): Promise<OperatedRing> =>
    OperatedRing.open(access, name, known.policy);
  const pairs = await Promise.all(
    (await session.rings()).map(async (source) => [source, await open(source)] as const),
  );
  for (const [source, target] of pairs) checkTarget(source, target);

  const fresh = await session.freshAccess(flags.to);
  const copied: { name: string; keys: number }[] = [];
  for (const [source, target] of pairs) {
    await target.amend((known, now) => joined(source.known, known, now), {
      reason: session.reason('copy'),
    });
    await readBack(fresh, target, { exact: true });
    copied.push({ name: source.name, keys: source.known.keys.length });
  }
  const lines = copied.map(
    ({ name, keys }) => `Copied and checked ${name}: ${count(keys, 'key')}.`,
  );
  return {
    json: { copied, to: access.name },
    lines: [
      ...lines,
      `The copies are in ${access.name}.`,
      'The old store is unchanged. Logins, revoked tokens and tokenized values are not copied.',
    ],
  };
}
