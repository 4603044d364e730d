// What a ring shows that its user can mend.
import { type GivenKey, recordOf } from '../ring/given-keys.js';
import { isDead, isInFuture, latest, type Ring } from '../ring/ring.js';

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
  if (published > MANY_KEYS[ring.shared ? 'shared' : 'unshared']) {
    const fix = ring.shared
      ? 'Raise rotationInterval, or lower expirationTime.'
      : 'Each start adds one. Set masterKey, or call app.enableShutdownHooks() so that unused keys go.';
    yield ['size', `The JWKS has ${published} keys, and verifiers refuse a large one. ${fix}`];
  }
}

/** Why a key from the options has no effect, if it has none. */
export function whyIgnored(name: string, ring: Ring, entry: GivenKey): string | undefined {
  const record = recordOf(ring, entry);
  if (record?.status === 'revoked') {
    return `${entry.option} is ignored: that key was revoked. Remove it.`;
  }
  if (record?.status === 'expired' && (entry.verifyUntil ?? 0) > Date.now()) {
    return `${entry.option}.verifyUntil is ignored: that key has expired, and cannot come back. Remove it.`;
  }
  if (record) return undefined;
  return (
    `${entry.option} is ignored: the ring "${name}" has never held it, and a given ` +
    'secret only starts an empty ring. Remove it, and call rotateSecrets() for a new one.'
  );
}
