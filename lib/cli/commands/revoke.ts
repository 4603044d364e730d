import ms from 'ms';
import { limitsOf } from '../../core/replica/key-store.js';
import type { OperatedRing } from '../../core/replica/operated-ring.js';
import { printOf, revoke as revokeIn, revokeTwins } from '../../core/ring/revocation.js';
import { guardsData, type Key, SIGNING_RING } from '../../core/ring/ring.js';
import { findKid } from '../kids.js';
import { EXIT, hint, Refusal, type Result } from '../output.js';
import { confirmed } from '../prompts.js';
import { type Session, warn } from '../session.js';
import { apply } from './changes.js';

const namesOf = (rings: readonly OperatedRing[]): string =>
  rings.map(({ name }) => name).join(', ');

/** How soon the apps follow. Their own `refreshInterval` is in their code, where we cannot see it. */
function followLine({ push, refreshInterval }: { push: boolean; refreshInterval: number }): string {
  const poll = `within their refreshInterval (${ms(refreshInterval, { long: true })} by default)`;
  return push
    ? `Running apps are told at once. If they miss that, they follow ${poll}.`
    : `Running apps follow ${poll}, at their next read of the store.`;
}

/** A running app would write such a ring back, with the keys that it had. */
async function warnOfLostRings(session: Session): Promise<void> {
  const rings = await session.allRings();
  const listed = [SIGNING_RING, ...rings[0].known.rings];
  const lost = rings.filter(
    ({ name, isStored, known }) => listed.includes(name) && !isStored && !guardsData(known),
  );
  if (lost.length === 0) return;
  warn(
    `Not revoked, as missing from the store: ${namesOf(lost)}. If a running app writes that back, run this again.`,
  );
}

export async function revoke(
  session: Session,
  typed: string | undefined,
  flags: { all?: boolean; ring?: string; yes?: boolean; dryRun?: boolean },
): Promise<Result> {
  if (typed === undefined && !flags.all) {
    throw new Refusal(`Say what to revoke: a kid from ${hint('status')}, or --all.`);
  }
  if (typed !== undefined && flags.all) throw new Refusal('Give a kid or --all, and not both.');
  const all = await session.tokenRings(flags.ring);
  const kid = typed === undefined ? undefined : findKid(all, typed);
  if (typed !== undefined && kid === undefined) {
    throw new Refusal(
      `There is no signing key or secret ${JSON.stringify(typed.slice(0, 80))}. See ${hint('status --all')}.`,
      EXIT.no,
    );
  }
  // The same key under another kid, or in another ring, would still pass its tokens.
  const prints = new Set(
    all.flatMap(({ known }) =>
      known.keys.flatMap((key) => (key.kid === kid && printOf(key)) || []),
    ),
  );
  const isMeant = (key: Key): boolean =>
    kid === undefined || key.kid === kid || prints.has(printOf(key) ?? '');
  const rings = all.filter(({ known }) => kid === undefined || known.keys.some(isMeant));
  if (flags.all && flags.ring === undefined) await warnOfLostRings(session);
  const what = kid === undefined ? 'every key' : `the key ${JSON.stringify(kid)}`;
  await confirmed(
    `Revoke ${what} of ${namesOf(rings)} in ${session.storeText}? Its tokens will be refused, and this cannot be undone.`,
    flags,
  );

  const { json, lines } = await apply(
    session,
    rings,
    (ring, now) => revokeTwins(revokeIn(ring, now, kid), prints, now),
    session.reason('revoke'),
  );
  if (flags.dryRun) return { json, lines };
  const refused = rings.map(({ name, known }) => ({
    ring: name,
    kids: known.keys
      .filter((key) => key.status === 'revoked' && isMeant(key))
      .map((key) => key.kid),
  }));
  const { store } = await session.access();
  const apps = {
    push: store.watch !== undefined,
    refreshInterval: limitsOf(store).refreshInterval,
  };
  const which =
    kid === undefined
      ? `every earlier key of ${namesOf(rings)}`
      : refused.map(({ ring, kids }) => `${kids.join(' and ')} of ${ring}`).join(', ');
  return {
    json: { ...(json as object), refused, apps },
    lines: [
      ...lines,
      [['green', 'Read back from the store.'], ` Now refused: the tokens of ${which}.`],
      followLine(apps),
      ...(rings.some(({ name }) => name === SIGNING_RING)
        ? ['Other services accept a signing key until they next fetch your JWKS.']
        : []),
    ],
  };
}
