import ms from 'ms';
import { messageOf } from '../../core/common/log.js';
import { showKid } from '../../core/common/parse.js';
import { limitsOf } from '../../core/replica/key-store.js';
import type { OperatedRing } from '../../core/replica/operated-ring.js';
import { revoke as revokeIn, revokeTwins } from '../../core/ring/revocation.js';
import { guardsData, type Key, printOf } from '../../core/ring/ring.js';
import { CAN_PUSH, type ServerStore } from '../../stores/common/server-url.js';
import { namesOf } from '../apply.js';
import { findKid } from '../kids.js';
import { count, EXIT, hint, Refusal, type Result } from '../output.js';
import { confirmed } from '../prompts.js';
import type { Session } from '../session.js';
import { madeKid, revokeTenants, ringsWithKid } from '../tenants/revoke.js';
import { apply } from './changes.js';

/** How soon the apps follow. Their own `refreshInterval` is in their code, where we cannot see it. */
function followLine({ push, refreshInterval }: { push: boolean; refreshInterval: number }): string {
  const poll = `within their refreshInterval (${ms(refreshInterval, { long: true })} by default)`;
  return push
    ? `Running apps are told at once. If they miss that, they follow ${poll}.`
    : `Running apps follow ${poll}, at their next read of the store.`;
}

export async function revoke(
  session: Session,
  typed: string | undefined,
  flags: { all?: boolean; ring?: string; tenant?: string; yes?: boolean; dryRun?: boolean },
): Promise<Result> {
  if (typed === undefined && !flags.all) {
    throw new Refusal(`Say what to revoke: a kid from ${hint('status')}, or --all.`);
  }
  if (typed !== undefined && flags.all) throw new Refusal('Give a kid or --all, and not both.');
  await session.checkTypedUrl();
  const chosen = await session.tokenRings(flags.ring).catch((error: unknown) => {
    if (!(error instanceof Refusal) || error.exitCode !== EXIT.failure) throw error;
    throw new Refusal(`Nothing was revoked. ${error.message}`, EXIT.failure);
  });
  const coversTenants =
    flags.ring === undefined &&
    flags.tenant === undefined &&
    (await session.states.mayHaveTenants());
  const ofTenants =
    coversTenants && typed !== undefined && !chosen.some((ring) => madeKid(ring, typed))
      ? await ringsWithKid(session, typed)
      : [];
  const named = [...chosen, ...ofTenants];
  const kid = typed === undefined ? undefined : findKid(named, typed);
  if (typed !== undefined && kid === undefined) {
    throw new Refusal(
      `Nothing was revoked. There is no signing key or secret ${showKid(typed)}. See ${hint('status --all')}. For a token's kid, use inspect, and for every key, --all.`,
      EXIT.no,
    );
  }
  // The same key under another kid, or in another ring, would still pass its tokens.
  const isNamed = (key: Key): boolean => kid === undefined || key.kid === kid;
  const prints = new Set(
    named.flatMap(({ known }) => known.keys.filter(isNamed).flatMap((key) => printOf(key) ?? [])),
  );
  const isMeant = (ring: OperatedRing, key: Key): boolean =>
    (named.includes(ring) && isNamed(key)) || prints.has(printOf(key) ?? '');
  const rings = [...(await session.tokenRings(undefined, false)), ...ofTenants].filter(
    (ring) =>
      (kid === undefined && named.includes(ring)) ||
      ring.known.keys.some((key) => isMeant(ring, key)),
  );
  const twins = namesOf(rings.filter((ring) => !named.includes(ring)));
  const everyKey = `key of ${namesOf(named)}${twins && `, also where ${twins} has it,`}`;
  const endsTenants = coversTenants && kid === undefined;
  const what =
    kid === undefined
      ? `every ${everyKey}${endsTenants ? ', and of every tenant,' : ''}`
      : `the key ${JSON.stringify(kid)} of ${namesOf(rings)}`;
  await confirmed(
    `Revoke ${what} in ${session.storeText}? Its tokens will be refused, and this cannot be undone.`,
    flags,
  );

  const applying = apply(
    session,
    rings,
    (ring, now, operated) => {
      const isListed = kid === undefined || ring.keys.some(isNamed);
      const own = named.includes(operated) && isListed ? revokeIn(ring, now, kid) : ring;
      return revokeTwins(own, prints, now);
    },
    session.reason('revoke'),
  );
  // The app's own rings come first, and their failure spares no tenant.
  await Promise.allSettled([applying]);
  const tenants = endsTenants ? await revokeTenants(session) : undefined;
  const tenantsText = tenants && `every earlier signing key of ${count(tenants.revoked, 'tenant')}`;
  const { json: changes, lines } = await applying.catch((error: unknown) => {
    if (!tenantsText || flags.dryRun) throw error;
    throw new Refusal(`${messageOf(error)} Revoked: ${tenantsText}.`, EXIT.failure);
  });
  const json = { ...(changes as object), tenants };
  // A running app would write such a ring back, with the keys that it had.
  const lost = (flags.all && flags.ring === undefined ? await session.lostRings() : []).filter(
    ({ known }) => !guardsData(known),
  );
  if (lost.length > 0) {
    session.failures.add(
      `Not revoked, as missing from the store: ${namesOf(lost)}. Once an app has written that ` +
        'back or made it anew, run this again.',
    );
  }
  if (flags.dryRun) {
    return { json, lines: tenantsText ? [...lines, `Also ${tenantsText}.`] : lines };
  }
  const refused = rings.map((ring) => ({
    ring: ring.name,
    kids: ring.known.keys
      .filter((key) => key.status === 'revoked' && isMeant(ring, key))
      .map((key) => key.kid),
  }));
  const store: ServerStore = (await session.access()).store;
  const apps = {
    push: !!store.watch && ((await store[CAN_PUSH]?.().catch(() => false)) ?? true),
    refreshInterval: limitsOf(store).refreshInterval,
  };
  const which =
    kid === undefined
      ? `every earlier ${everyKey.replace(/,$/, '')}${tenantsText ? `, and of ${tenantsText}` : ''}`
      : refused.map(({ ring, kids }) => `${kids.join(' and ')} of ${ring}`).join(', ');
  const [signing] = await session.allRings();
  return {
    json: { ...json, refused, apps },
    lines: [
      ...lines,
      [['green', 'Read back from the store.'], ` Now refused: the tokens of ${which}.`],
      followLine(apps),
      ...(rings.includes(signing) || ofTenants.length > 0
        ? ['Other services accept a signing key until they next fetch your JWKS.']
        : []),
    ],
  };
}
