// What a ring shows that its user can mend.
import { messageOf } from '../common/log.js';
import { HOUR } from '../common/timing.js';
import { type GivenKey, recordOf } from '../ring/given-keys.js';
import { nameOf, REMOTE_KID, strandedKeys } from '../ring/remote-keys.js';
import {
  guardsData,
  isDead,
  isInFuture,
  latest,
  remoteOf,
  type Ring,
  sharesKeys,
} from '../ring/ring.js';
import { NOTES } from './speaker.js';

/** Restarts publish this many keys by mistake, and a schedule only on purpose. */
const MANY_KEYS = { unshared: 50, shared: 500 };

/** Each comes with its cause, which stays the same for as long as the warning need not be repeated. */
export function* warningsOf(
  name: string,
  ring: Ring,
  now: number,
): Iterable<[cause: string, warning: string]> {
  const live = ring.keys.filter((key) => !isDead(key));
  const activatedAt = latest(...live.map((key) => key.activatedAt)) ?? 0;
  if (isInFuture(activatedAt, now)) {
    yield [
      `clock ${name}`,
      `The ring "${name}" was rotated at ${new Date(activatedAt).toISOString()}, which is in the ` +
        'future: a clock is wrong, or was. Check your clocks. Rotation goes on, but the keys of ' +
        'that rotation stay valid until after that date, unless you revoke them.',
    ];
  }
  const published = live.filter((key) => key.publicKey).length;
  if (published > MANY_KEYS[sharesKeys(ring) ? 'shared' : 'unshared']) {
    const fix = sharesKeys(ring)
      ? 'Raise rotationInterval, or lower expirationTime.'
      : 'Each start adds one. Set masterKey, or call app.enableShutdownHooks() so that unused keys go.';
    yield ['size', `The JWKS has ${published} keys, and verifiers refuse a large one. ${fix}`];
  }
  const stranded = ring.provider === ring.policy.provider && strandedWarning(name, ring);
  if (stranded) yield [stranded, stranded];
  const unlisted = live
    .filter(({ kid, fingerprint }) => kid[14] === '8' && !fingerprint && REMOTE_KID.test(kid))
    .filter(({ kid }) => !remoteOf(ring, kid));
  if (unlisted.length > 0) {
    yield [
      `unlisted ${name}`,
      `An earlier release has dropped the handles of keys in the ring "${name}". Unless a running ` +
        'instance puts them back, none can destroy them. Delete them at the provider once the ' +
        `deploy is over: ${unlisted.map(({ kid }) => `jwks-${kid}-*`).join(', ')}.`,
    ];
  }
}

/** Names the keys at a provider that the ring has left, if there are any. */
export function strandedWarning(name: string, ring: Ring): string | undefined {
  const keys = strandedKeys(ring).map(
    (key) => `${nameOf(name, key)} (${key.provider}${key.handle ? '' : ', if it was ever made'})`,
  );
  if (keys.length === 0) return undefined;
  return (
    `The ring "${name}" has keys at a provider that this app does not use, and so cannot destroy: ` +
    `${keys.join(', ')}. That is in order during a deploy. Once no instance uses that provider, ` +
    'delete the keys whose names end so: their tokens still verify. Then run "npx nestjs-jwks-rotation purge" to end this warning.'
  );
}

/** Why a key from the options has no effect, if it has none. */
export function whyIgnored(name: string, ring: Ring, entry: GivenKey): string | undefined {
  const record = recordOf(ring, entry);
  if (record?.status === 'revoked') {
    return `${entry.option} is ignored: that key was revoked. Remove this option.`;
  }
  if (record?.status === 'expired' && (entry.verifyUntil ?? 0) > Date.now()) {
    return `${entry.option}.verifyUntil is ignored: that key has expired, and cannot come back. Remove it.`;
  }
  if (!record) {
    return (
      `${entry.option} is ignored: the ring "${name}" has never held it, and takes no new secret ` +
      'if it has hooks, has revoked one, or has dropped old records. Remove it, and call rotateSecrets() for a new one.'
    );
  }
  const isNew = record.status === 'deprecated' && record.createdAt > Date.now() - HOUR;
  if (!entry.sign || record.activatedAt !== null || !isNew) return undefined;
  return (
    `${entry.option} only verifies, since the ring "${name}" had a secret already. Instances that ` +
    'know only the given one will refuse new tokens, so finish the deploy soon.'
  );
}

/** For a ring that the signing ring lists, and the store lacks. `blank` has its policy. */
export function lostRing(name: string, blank: Ring): string {
  const command = (rest: string): string => `"npx nestjs-jwks-rotation ${rest}"`;
  const restore = `Restore it with ${command('copy --store <backup> --to <store>')}`;
  const giveUp = `give it up with ${command(`forget ${name}`)}`;
  return guardsData(blank)
    ? `The store has lost the ring "${name}", and the data that depends on it cannot be read. ${restore}. If there is no backup, ${giveUp}.`
    : `The store has lost the ring "${name}", so its tokens are refused. ${restore}. If no app uses it, ${giveUp}.`;
}

/** For a follower whose rings are not in its store. */
export function nothingToFollow(names: readonly string[]): string {
  return (
    `The store has no ring ${names.map((name) => `"${name}"`).join(', ')}, and role: 'follow' makes none. ` +
    'Until the keys are there, nothing can be signed and their tokens are refused. Check that the ' +
    'store, with its prefix, table or folder, is that of the instance that rotates. If none has ' +
    "run with these rings yet, start one with role: 'rotate', or run rotateIfDue."
  );
}

/** For a store that refuses the document in which replicas agree who notifies. */
export function noNotes(error: unknown): string {
  return (
    `Cannot use "${NOTES}" in the store, so each instance will notify of the same failure. ` +
    `Give it the access that the rings have. ${messageOf(error)}`
  );
}
