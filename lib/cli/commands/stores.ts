// The commands that work on a store as a whole.
import { OperatedRing } from '../../core/replica/operated-ring.js';
import { storesTheSame } from '../../core/ring/codec.js';
import { merge } from '../../core/ring/merge.js';
import type { Ring } from '../../core/ring/ring.js';
import { EXIT, Refusal, type Result } from '../output.js';
import type { Session } from '../session.js';

export async function reseal(session: Session): Promise<Result> {
  if (session.settings.masterKeys.length === 0) {
    throw new Refusal('There is no master key. Set JWKS_MASTER_KEY.');
  }
  const rings = await session.rings();
  for (const ring of rings) await ring.amend((known) => known, { reseal: true });
  const sealed = rings.map(({ name }) => name);
  return { json: { sealed }, lines: [`Sealed under the first master key: ${sealed.join(', ')}.`] };
}

function checkTarget(source: OperatedRing, target: OperatedRing): void {
  target.storage.checkProtection();
  if (source.known.shared && !target.known.shared) {
    throw new Refusal(
      'That store takes private keys only when sealed. Run "jwks reseal --trust-unsealed" with a master key first.',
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
  const open = ({ name, known }: OperatedRing): Promise<OperatedRing> =>
    OperatedRing.open(access, name, known.policy);
  const pairs = await Promise.all(
    (await session.rings()).map(async (source) => [source, await open(source)] as const),
  );
  for (const [source, target] of pairs) checkTarget(source, target);

  const copied: { name: string; keys: number }[] = [];
  for (const [source, target] of pairs) {
    await target.amend((known, now) => joined(source.known, known, now), {
      reason: session.reason('copy'),
    });
    if (!storesTheSame((await open(source)).known, target.known)) {
      throw new Refusal(
        `The copy of "${source.name}" does not read back the same. Run the command again.`,
        EXIT.failure,
      );
    }
    copied.push({ name: source.name, keys: source.known.keys.length });
  }
  const lines = copied.map(({ name, keys }) => `Copied and checked ${name}: ${keys} keys.`);
  return {
    json: { copied },
    lines: [
      ...lines,
      'The old store is unchanged. Logins, revoked tokens and tokenized values are not copied.',
    ],
  };
}
