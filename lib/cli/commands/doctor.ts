import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../core/common/log.js';
import { fetchJwks } from '../../core/issuers/fetch-keys.js';
import { fromJwks } from '../../core/keys/jwk.js';
import { nearMisses } from '../../core/options/unread-variables.js';
import type { OperatedRing } from '../../core/replica/operated-ring.js';
import { lostRing, strandedWarning } from '../../core/replica/warnings.js';
import { type Feature, FEATURES } from '../../core/ring/contents.js';
import type { StateUse } from '../../core/ring/ring.js';
import { rotationStatusOf } from '../../core/ring/rotation-status.js';
import { problemsOf } from '../../features/state/state-checks.js';
import { lostTenantRing } from '../../features/tenants/lost-rings.js';
import { ownerDoubt, ownerProblem } from '../../stores/file/ownership.js';
import { count, hint, type Result, timeText, warn } from '../output.js';
import type { Session } from '../session.js';
import { columns } from '../table.js';
import { checkTenants } from '../tenants/check.js';
import { strandedIn } from '../tenants/stranded.js';
import { HOW_TO_MOVE, isUnmoved, UNMOVED } from '../tenants/unmoved.js';

/** A check resolves to what it found to be right, or throws what is wrong. */
type Check = () => string | Promise<string>;

function checkSettings({ settings, environment }: Session): string {
  const warnings = [...settings.warnings, ...nearMisses(environment)];
  if (warnings.length > 0) throw new Error(warnings.join(' '));
  return `valid, ${settings.masterKeys.length > 0 ? 'with a' : 'with no'} master key`;
}

function checkRotation({ known }: OperatedRing): string {
  const { nextRotationAt, overdue } = rotationStatusOf(known, Date.now());
  if (nextRotationAt === null && !overdue) return 'the next start makes a key';
  const look = known.provider ? ` If so, look in its log for errors from ${known.provider}.` : '';
  const fix = `Is a process with role: 'rotate' running?${look}`;
  if (nextRotationAt === null) {
    throw new Error(`there is no active key. ${known.provider ? fix : 'Start the app.'}`);
  }
  if (!overdue) return `next at ${timeText(nextRotationAt)}`;
  throw new Error(`overdue since ${timeText(nextRotationAt)}. ${fix}`);
}

async function checkProvider(session: Session, ring: OperatedRing): Promise<string> {
  const { known } = ring;
  const [own] = await session.ownRings();
  const stranded = ring === own ? strandedWarning(ring.name, known) : strandedIn(ring, own);
  if (stranded) throw new Error(stranded);
  if (ring !== own && isUnmoved(ring, own)) return `${UNMOVED}. ${HOW_TO_MOVE}`;
  if (!known.provider) return 'none is in use';
  const dropped = known.remote?.filter(({ state }) => state === 'dropped') ?? [];
  const waiting = dropped.filter(({ handle }) => handle).length;
  const failed = dropped.length - waiting;
  return (
    `${known.provider}, which only the app can reach, so it is not checked` +
    (waiting > 0 ? `. The app has yet to destroy ${count(waiting, 'key')} there` : '') +
    (failed > 0 ? `. The ring lists ${count(failed, 'failed order')} for a key` : '')
  );
}

function checkSeals(rings: readonly OperatedRing[]): string {
  const behind = rings.filter((ring) => ring.neededResealing).map(({ name }) => name);
  if (behind.length === 0) return 'every ring is sealed under the first one';
  throw new Error(`an old one still seals ${behind.join(', ')}. Run ${hint('reseal')}.`);
}

async function checkState(session: Session, feature: Feature, use: StateUse): Promise<string> {
  const state = await session.states.of(feature);
  if (!state) return 'not checked, as it is in another store. Name that with --state';
  const problems = await problemsOf(state, feature, use, true);
  if (problems.length > 0) throw new Error(problems.join(' '));
  return 'can be read and written';
}

async function checkPermissions(session: Session, envFile: string): Promise<string> {
  const { files: store } = await session.access();
  const modeOf = (path: string): number => statSync(path, { throwIfNoEntry: false })?.mode ?? 0;
  const secret = [envFile];
  if (store) {
    const problem = await ownerProblem(store.folder);
    if (problem) throw new Error(problem);
    const doubt = await ownerDoubt(store.folder);
    if (doubt) warn(`Warning: ${doubt}`);
    await store.checkWritable();
    if (modeOf(store.folder) & 0o002) {
      throw new Error(`anyone can write to ${store.folder}. Run chmod o-w on it.`);
    }
    const secrets = join(store.folder, 'secrets');
    if (modeOf(secrets)) {
      secret.push(secrets, ...readdirSync(secrets).map((name) => join(secrets, name)));
    }
  }
  // Windows has no such modes.
  const open = process.platform === 'win32' ? [] : secret.filter((path) => modeOf(path) & 0o007);
  if (open.length > 0) {
    throw new Error(`other users have access to ${open.join(', ')}. Run chmod o-rwx on them.`);
  }
  return 'no secret file is open to other users';
}

async function checkServed(url: string, ring: OperatedRing, isTenant: boolean): Promise<string> {
  if (!URL.canParse(url)) {
    throw new Error(
      "that is not a URL. Give the app's, such as https://auth.example.com, or leave it out.",
    );
  }
  const target = new URL(url);
  if (target.username || target.password) {
    throw new Error('give the URL without a user or password.');
  }
  if (target.pathname === '/' || (isTenant && !target.pathname.endsWith('.json'))) {
    target.pathname = target.pathname.replace(/\/?$/, '/.well-known/jwks.json');
  }
  const { found } = fromJwks(await fetchJwks(target.href));
  const served = found.filter(({ key }) => key.type === 'public');
  await ring.reload();
  const stored = ring.keys.all.filter(({ key }) => key.type === 'public');
  const kidsOnlyIn = (these: typeof served | typeof stored, those: typeof these): string =>
    these
      .filter(({ kid, key }) => !those.some((other) => other.kid === kid && other.key.equals(key)))
      .map(({ kid }) => kid)
      .join(', ');
  const [missing, extra] = [kidsOnlyIn(stored, served), kidsOnlyIn(served, stored)];
  if (!missing && !extra) return `${target.href} serves the store's ${count(stored.length, 'key')}`;
  const problems = [
    missing && `lacks ${missing}`,
    extra && `serves ${extra}, which the store does not trust`,
  ];
  throw new Error(
    `${target.href} ${problems.filter(Boolean).join(' and ')}. Check that the app uses this store, with the right master key and the store's password, and check any cache.`,
  );
}

export async function doctor(
  session: Session,
  url: string | undefined,
  flags: { dotenv?: string; tenant?: string },
): Promise<Result> {
  const { tenant } = flags;
  // An id that names no tenant is a slip in the command, and no finding.
  if (tenant !== undefined) await session.allRings();
  const checks: { name: string; ok: boolean; message: string }[] = [];
  const run = async (name: string, check: Check): Promise<boolean> => {
    try {
      checks.push({ name, ok: true, message: await check() });
      return true;
    } catch (error) {
      checks.push({ name, ok: false, message: messageOf(error) });
      return false;
    }
  };

  await run('settings', () => checkSettings(session));
  await run('permissions', () => checkPermissions(session, flags.dotenv ?? '.env'));
  let rings: OperatedRing[] = [];
  await run('store', async () => {
    rings = await session.rings();
    const failures = [...session.failures];
    session.failures.clear();
    for (const ring of await session.lostRings()) {
      failures.push(tenant ? lostTenantRing(tenant, ring) : lostRing(ring.name, ring.known));
    }
    if (failures.length > 0) throw new Error(failures.join(' '));
    return `${count(rings.length, 'ring')} open`;
  });
  if (rings.length > 0) {
    const [own] = await session.ownRings();
    for (const ring of rings) {
      // An idle tenant rotates at its next use.
      if (!tenant) await run(`rotation of ${ring.name}`, () => checkRotation(ring));
      if (ring.known.remote || (tenant && isUnmoved(ring, own))) {
        await run(`provider of ${ring.name}`, () => checkProvider(session, ring));
      }
    }
    const [signing] = await session.allRings();
    if (session.settings.masterKeys.length > 1) await run('master key', () => checkSeals(rings));
    for (const feature of FEATURES) {
      const use = signing.known.state?.[feature];
      if (use) await run(`state of ${feature}`, () => checkState(session, feature, use));
    }
    if (!tenant && signing.isStored && (await session.states.mayHaveTenants())) {
      await run('tenants', () => checkTenants(session));
    }
    if (url !== undefined) await run('served JWKS', () => checkServed(url, signing, !!tenant));
  }
  return {
    json: { checks },
    lines: columns(
      checks.map(({ name, ok, message }) => [
        ok ? ['green', 'ok'] : ['red', 'FAIL'],
        name,
        message,
      ]),
    ),
    isNo: checks.some(({ ok }) => !ok),
  };
}
