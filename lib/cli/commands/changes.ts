// The commands that move keys through their lives.
import { decodeText } from '../../core/common/text.js';
import { importedKeys, importEntry } from '../../core/options/import-keys.js';
import { INDEX_RING } from '../../core/replica/data-rings.js';
import type { OperatedRing } from '../../core/replica/operated-ring.js';
import type { Change } from '../../core/replica/ring-replica.js';
import { expire, purge as markRemoved } from '../../core/ring/expiry.js';
import { addGiven, recordOf } from '../../core/ring/given-keys.js';
import { retireAll, rollBack } from '../../core/ring/lifecycle.js';
import { isAmong, revokedPrints } from '../../core/ring/revocation.js';
import { isDead, type Ring, signerOf, SIGNING_RING } from '../../core/ring/ring.js';
import { rotationStatusOf } from '../../core/ring/rotation-status.js';
import { applyToEach } from '../apply.js';
import { readInput, readSecretFile } from '../input.js';
import { count, EXIT, Refusal, type Result, warn } from '../output.js';
import type { Session } from '../session.js';
import { purgeTenants, untrack, type UntrackedKey } from '../tenants/stranded.js';
import { eventLines } from './history.js';

/** Whether the ring needs a new key that the command cannot make. */
function awaitsApp(ring: Ring): boolean {
  if (ring.provider !== undefined) return !signerOf(ring) || !!signerOf(ring)?.retired;
  const hasKey = ring.keys.some((key) => key.status === 'active' && !key.retired);
  return !hasKey && (!ring.shared || !!ring.policy.hooks);
}

export async function apply(
  session: Session,
  rings: readonly OperatedRing[],
  change: (ring: Ring, now: number, operated: OperatedRing) => Ring,
  reason: string,
): Promise<Result> {
  const events = await applyToEach(session, rings, (ring) =>
    ring.change((known, now) => change(known, now, ring), reason),
  );
  const waiting = rings.filter(({ known }) => awaitsApp(known));
  const lines = [
    ...eventLines(events),
    ...waiting.map(
      ({ name, known: { provider } }) =>
        `${name}: the running app makes the new key, since the ring ` +
        (provider ? `has its keys at ${provider}.` : 'has no master key or has hooks.'),
    ),
  ];
  return {
    json: { events, waitingForProcesses: waiting.map(({ name }) => name) },
    lines: lines.length > 0 ? lines : ['Nothing had to change.'],
  };
}

const retireIfDue: Change = (ring, now) =>
  (!ring.shared || ring.provider) && (rotationStatusOf(ring, now).nextRotationAt ?? now) <= now
    ? retireAll(ring)
    : ring;

export async function rotate(
  session: Session,
  name: string | undefined,
  flags: { ifDue?: boolean; all?: boolean },
): Promise<Result> {
  if (name !== undefined && flags.all) warn('--all is ignored, since a ring is named.');
  const all = await session.rings(name ?? (flags.all || flags.ifDue ? undefined : SIGNING_RING));
  // Every blind index changes with its key, so that takes its name.
  const rings = all.filter((ring) => ring.name !== INDEX_RING || name === INDEX_RING);
  return apply(session, rings, flags.ifDue ? retireIfDue : retireAll, session.reason('rotate'));
}

export async function rollback(session: Session, name = SIGNING_RING): Promise<Result> {
  return apply(session, await session.rings(name), rollBack, session.reason('rollback'));
}

function untrackedLines(keys: readonly UntrackedKey[]): string[] {
  if (keys.length === 0) return [];
  return [
    `A purge stops tracking ${count(keys.length, 'key')} at a provider that the app has left, and deletes none there. ` +
      'During a deploy they may still sign. Once no instance uses that provider, delete the keys whose names end so:',
    ...keys.map(({ ring, name, provider }) => `${name} (${provider}), of ${ring}`),
  ];
}

export async function purge(session: Session): Promise<Result> {
  const [ring] = await session.rings(SIGNING_RING);
  const purged = [...ring.snapshot.info.values()]
    .filter((key) => isDead(key) && !key.removedAt)
    .map(({ kid }) => kid);
  const untracked = new Map<string, UntrackedKey>();
  const note = (keys: UntrackedKey[]): void => keys.forEach((key) => untracked.set(key.name, key));
  const change: Change = (known, now) =>
    markRemoved(expire(untrack(ring, ring.name, known, note), now), now);
  try {
    await applyToEach(session, [ring], () =>
      ring.amend(change, { reason: session.reason('purge') }),
    );
    await purgeTenants(session, note);
  } catch (error) {
    // The write may be stored all the same, and then nothing would name these keys again.
    for (const line of untrackedLines([...untracked.values()])) session.failures.add(line);
    throw error;
  }
  const keys = [...untracked.values()];
  return {
    json: { purged, untracked: keys },
    lines: [
      `Purged the files of ${count(purged.length, 'dead key')}.`,
      ...purged,
      ...untrackedLines(keys),
    ],
  };
}

interface ImportFlags {
  kid?: string;
  algorithm?: string;
  verifyUntil?: string;
  sign?: boolean;
  passphraseFile?: string;
}

export async function importKey(
  session: Session,
  file: string,
  flags: ImportFlags,
): Promise<Result> {
  const { kid, algorithm, verifyUntil, sign, passphraseFile } = flags;
  const passphrase =
    passphraseFile &&
    decodeText(readSecretFile(passphraseFile, '--passphrase-file')).replace(/\r?\n$/, '');
  const key = file === '-' ? await readInput('the key') : readSecretFile(file, "the key's file");
  const [ring] = await session.rings(SIGNING_RING);
  const entry = importEntry({ key, kid, algorithm, verifyUntil, sign, passphrase }, '');
  const given = importedKeys([entry], ring.known.policy.algorithm, warn, () => 'import');
  if (ring.known.provider && sign) {
    throw new Refusal(
      `The ring has its keys at ${ring.known.provider}, and only those sign. Leave out --sign.`,
    );
  }
  if (!ring.known.shared && given.some(({ material }) => material.secret)) {
    throw new Refusal(
      'Without a master key the store takes no private key or secret. Use the importKeys option.',
    );
  }
  const revoked = (await session.tokenRings(undefined, false)).flatMap(({ known }) =>
    revokedPrints(known),
  );
  for (const each of given) {
    const held = recordOf(expire(ring.known, Date.now()), each);
    if (held && (isDead(held) || (each.sign && held.status !== 'active'))) {
      throw new Refusal(
        `The ring has that key as ${JSON.stringify(held.kid)}, and it is ${held.status}. ` +
          'Nothing was imported. Use a new key.',
        EXIT.no,
      );
    }
    if (isAmong(each.material, new Set(revoked))) {
      throw new Refusal(
        'That key is revoked in another ring, or in another form. Nothing was imported. Use a new key.',
        EXIT.no,
      );
    }
  }
  return apply(
    session,
    [ring],
    (known, now) => addGiven(known, given, now),
    session.reason('import'),
  );
}
