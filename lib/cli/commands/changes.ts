// The commands that move keys through their lives.
import { readFileSync } from 'node:fs';
import { messageOf } from '../../core/common/log.js';
import { decodeText } from '../../core/common/text.js';
import { importedKeys, importEntry } from '../../core/options/import-keys.js';
import type { OperatedRing } from '../../core/replica/operated-ring.js';
import type { Change } from '../../core/replica/ring-replica.js';
import { expire, purge as markRemoved } from '../../core/ring/expiry.js';
import { addGiven } from '../../core/ring/given-keys.js';
import type { KeyChangeEvent } from '../../core/ring/history.js';
import { retireAll, rollBack } from '../../core/ring/lifecycle.js';
import { destroy as destroyIn, revoke as revokeIn } from '../../core/ring/revocation.js';
import { guardsData, isDead, SIGNING_RING } from '../../core/ring/ring.js';
import { rotationStatusOf } from '../../core/ring/rotation-status.js';
import { EXIT, Refusal, type Result } from '../output.js';
import { confirmed } from '../prompts.js';
import type { Session } from '../session.js';
import { eventLines } from './history.js';

/** Tries every ring even if one fails, since a revocation must reach all that it can. */
async function apply(
  rings: readonly OperatedRing[],
  change: Change,
  reason: string,
): Promise<Result> {
  const events: KeyChangeEvent[] = [];
  const failures: string[] = [];
  const waiting: string[] = [];
  for (const ring of rings) {
    try {
      events.push(...(await ring.change(change, reason)));
      const { shared, policy, keys } = ring.known;
      if (
        (!shared || policy.hooks) &&
        !keys.some((key) => key.status === 'active' && !key.retired)
      ) {
        waiting.push(ring.name);
      }
    } catch (error) {
      failures.push(messageOf(error));
    }
  }
  if (failures.length > 0) {
    const rest = failures.length < rings.length ? ' The other rings were changed.' : '';
    throw new Refusal(failures.join(' ') + rest, EXIT.failure);
  }
  const lines = [
    ...eventLines(events),
    ...waiting.map(
      (name) =>
        `${name}: the running app makes the new key, since the ring has no master key or has hooks.`,
    ),
  ];
  return {
    json: { events, waitingForProcesses: waiting },
    lines: lines.length > 0 ? lines : ['Nothing had to change.'],
  };
}

const retireIfDue: Change = (ring, now) =>
  !ring.shared && (rotationStatusOf(ring, now).nextRotationAt ?? now) <= now
    ? retireAll(ring)
    : ring;

export async function rotate(
  session: Session,
  name: string | undefined,
  flags: { ifDue?: boolean; all?: boolean },
): Promise<Result> {
  const rings = await session.rings(name ?? (flags.all || flags.ifDue ? undefined : SIGNING_RING));
  return apply(rings, flags.ifDue ? retireIfDue : retireAll, session.reason('rotate'));
}

export async function revoke(
  session: Session,
  kid: string | undefined,
  flags: { all?: boolean; ring?: string; yes?: boolean; dryRun?: boolean },
): Promise<Result> {
  if ((kid === undefined) === !flags.all) throw new Refusal('Give a kid or --all, and not both.');
  const rings = (await session.tokenRings(flags.ring)).filter(
    ({ snapshot }) => kid === undefined || snapshot.info.has(kid),
  );
  const named = JSON.stringify(kid?.slice(0, 80));
  if (rings.length === 0) {
    throw new Refusal(
      `There is no signing key or secret ${named}. See "jwks status --all".`,
      EXIT.no,
    );
  }
  const what = `${kid === undefined ? 'every key' : `the key ${named}`} of ${rings.map(({ name }) => name).join(', ')}`;
  await confirmed(`Revoke ${what}? Its tokens will be refused, and this cannot be undone.`, flags);
  return apply(rings, (ring, now) => revokeIn(ring, now, kid), session.reason('revoke'));
}

export async function destroy(
  session: Session,
  kid: string,
  flags: { yes?: boolean; dryRun?: boolean },
): Promise<Result> {
  const rings = (await session.rings()).filter(
    ({ known, snapshot }) => guardsData(known) && snapshot.info.has(kid),
  );
  const named = JSON.stringify(kid.slice(0, 80));
  if (rings.length === 0) {
    throw new Refusal(`There is no data key ${named}. See "jwks status".`, EXIT.no);
  }
  await confirmed(`Destroy the data key ${named}? All that it encrypted is lost for good.`, flags);
  return apply(rings, (ring, now) => destroyIn(ring, now, kid), session.reason('destroy'));
}

export async function rollback(session: Session, name = SIGNING_RING): Promise<Result> {
  return apply(await session.rings(name), rollBack, session.reason('rollback'));
}

export async function purge(session: Session): Promise<Result> {
  const [ring] = await session.rings(SIGNING_RING);
  const purged = [...ring.snapshot.info.values()]
    .filter((key) => isDead(key) && !key.removedAt)
    .map(({ kid }) => kid);
  await ring.amend((known, now) => markRemoved(expire(known, now), now), {
    reason: session.reason('purge'),
  });
  return {
    json: { purged },
    lines: [`Purged the files of ${purged.length} dead keys.`, ...purged],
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
    passphraseFile && decodeText(readFileSync(passphraseFile)).replace(/\r?\n$/, '');
  const key = readFileSync(file === '-' ? 0 : file);
  const [ring] = await session.rings(SIGNING_RING);
  const entry = importEntry({ key, kid, algorithm, verifyUntil, sign, passphrase }, '');
  const given = importedKeys([entry], ring.known.policy.algorithm, () => 'import');
  if (!ring.known.shared && given.some(({ material }) => material.secret)) {
    throw new Refusal(
      'Without a master key the store takes no private key or secret. Use the importKeys option.',
    );
  }
  return apply([ring], (known, now) => addGiven(known, given, now), session.reason('import'));
}
