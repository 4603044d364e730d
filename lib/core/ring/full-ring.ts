// What a ring does when its store has no room for more. Pure, like the lifecycle.
import type { Material } from '../keys/material.js';
import { expire, mayBeDropped, prune } from './expiry.js';
import { activate, type Circumstances, publish } from './lifecycle.js';
import { coverOwnTurns } from './retention.js';
import { isDead, mapKeys, type Ring, signerOf, standbyOf } from './ring.js';

/** Like `advance`, but the signing key goes on. Only a ring that has none needs a key from `fresh`. */
export function advanceWithoutGrowing(
  start: Ring,
  now: number,
  fresh: readonly Material[],
  own: Circumstances,
): Ring | undefined {
  let ring = expire(start, now);
  if (!signerOf(ring) && !ring.policy.hooks && !ring.closed) {
    if (fresh[0] && !standbyOf(ring)) ring = publish(ring, fresh[0], now);
    const next = standbyOf(ring);
    if (next) ring = activate(ring, next.kid, now);
    else if (ring.provider === undefined) return undefined;
  }
  return prune(coverOwnTurns(ring, own.retention, now));
}

/** Whether a change adds a key that the ring can do without. */
function grows(before: Ring, after: Ring): boolean {
  const live = ({ keys }: Ring): number => keys.filter((key) => !isDead(key)).length;
  const awaitsKey = before.keys.length > 0 && before.keys.every((key) => key.status !== 'active');
  return live(after) > live(before) + (awaitsKey ? 1 : 0);
}

/**
 * `ring`, and then ever smaller forms of it that accept the same tokens: without the history from
 * before `now`, without any, and with ever fewer records of dead keys. That room is kept for
 * revocations, so a change that adds a key to `before` gets none of it.
 */
export function* formsOf(ring: Ring, before: Ring, now: number): Iterable<Ring> {
  yield ring;
  if (grows(before, ring)) return;
  yield mapKeys(ring, (key) => ({ ...key, history: key.history?.filter(({ at }) => at >= now) }));
  const bare = mapKeys(ring, (key) => ({ ...key, history: undefined }));
  for (let kept = bare.keys.filter(mayBeDropped).length; kept >= 0; kept--) {
    yield { ...prune({ ...bare, historyLimit: kept }), historyLimit: ring.historyLimit };
  }
}
