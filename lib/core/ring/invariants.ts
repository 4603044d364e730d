import { guardsData, isDead, isErased, neverServed, type Ring } from './ring.js';

/** What is wrong with writing `next` over `previous`, if anything. Every write passes through here. */
export function violation(previous: Ring, next: Ring): string | undefined {
  const byKid = new Map(next.keys.map((key) => [key.kid, key]));
  if (byKid.size !== next.keys.length) return 'two keys have one kid';
  if (next.keys.filter((key) => key.status === 'active').length > 1) return 'two keys are active';
  if (next.keys.some((key) => isErased(key) && key.secret)) {
    return 'a dead key keeps its secret';
  }
  if (previous.closed && !(next.closed && next.keys.every(isDead))) return 'the ring is closed';
  if (next.prunedThrough < previous.prunedThrough) return 'keys that were ended could come back';

  for (const before of previous.keys) {
    const after = byKid.get(before.kid);
    const name = JSON.stringify(before.kid);
    if (!after) {
      if (before.createdAt > next.prunedThrough) return `the key ${name} would be lost`;
    } else if (guardsData(previous) && !isDead(before) && after.status === 'expired') {
      return `the data key ${name} would expire`;
    } else if (before.status === 'revoked' && after.status !== 'revoked') {
      return `the revoked key ${name} would come back`;
    } else if (!neverServed(before) && after.status === 'pending') {
      return `the key ${name} would be pending again`;
    } else if (!neverServed(before) && !isDead(after)) {
      if ((after.expiresAt ?? Infinity) < (before.expiresAt ?? 0)) {
        return `the life of the key ${name} would be cut short`;
      }
    }
  }
  return undefined;
}
