import type { Algorithm } from '../keys/algorithms.js';
import { fingerprintOf, type Material } from '../keys/material.js';
import type { Schedule } from './schedule.js';

/** The name of the ring of signing keys. A secret's ring has its id, and any other a name with a dot. */
export const SIGNING_RING = 'jwks';

const [TENANT, DATA] = ['tenant.', '.data'];

/** The names of a tenant's rings. A dot keeps them apart from every secret id. */
export function tenantRingNames(id: string, generation: number): { signing: string; data: string } {
  const signing = `${TENANT}${id}.${generation}`;
  return { signing, data: signing + DATA };
}

export function isTenantRing(name: string): boolean {
  return name.startsWith(TENANT);
}

/** Whether a ring has key pairs: the app's own, or a tenant's. */
export function isSigningRing(name: string): boolean {
  return name === SIGNING_RING || (isTenantRing(name) && !name.endsWith(DATA));
}

/** In the order that a key passes through them. */
export const STATUSES = ['pending', 'active', 'deprecated', 'expired', 'revoked'] as const;

/** A key's place in its life. */
export type KeyStatus = (typeof STATUSES)[number];

/** What is known of a key, without its material. Times are milliseconds since 1970. */
export interface KeyInfo {
  readonly kid: string;
  readonly status: KeyStatus;
  /** Null for a key from before this module that may have signed with several algorithms. */
  readonly alg: Algorithm | null;
  readonly createdAt: number;
  readonly activatedAt: number | null;
  /** Null while no end is set, as for a secret that still signs. */
  readonly expiresAt: number | null;
  readonly deprecatedAt: number | null;
  readonly expiredAt: number | null;
  readonly revokedAt: number | null;
  readonly removedAt: number | null;
}

/** A key's arrival in a status. */
export interface HistoryEntry {
  readonly status: KeyStatus;
  readonly at: number;
  readonly host: string;
  readonly reason: string;
  /** Set once a replica has taken it to its notifiers. */
  readonly told?: boolean;
}

export interface Key extends KeyInfo, Material {
  readonly history?: HistoryEntry[];
  /**
   * Whoever signs with this key must replace it. Where private keys are not shared, status cannot
   * say so: a replica that starts deprecates the keys of the others, which finish their turns.
   */
  readonly retired?: boolean;
  /** An app has read its private part, and so may have signed tokens that carry no `kid`. */
  readonly lent?: true;
  /** Its process stopped without having used it, so no token can need it. */
  readonly unused?: true;
  /** Set where a signer may give its tokens a longer life than the policy's retention. */
  readonly retention?: number;
  /** An expired key keeps its material until then, in case the clock that expired it was wrong. */
  readonly heldUntil?: number;
  /** Recognizes a key whose material is erased, as `fingerprint` does a given one. */
  readonly digest?: string;
  /** Of a given secret without its comment and spaces, so that tidying it undoes no revocation. */
  readonly barePrint?: string;
}

/** How a ring rotates. It is stored with the ring, so that all replicas and tools follow one. */
export interface Policy {
  readonly algorithm: Algorithm;
  readonly modulusLength: number;
  readonly schedule: Schedule;
  /** How long a key verifies after it last signs. Infinity for data keys, which is stored as null. */
  readonly retention: number;
  /** The least that a key lives after its activation. */
  readonly expirationTime: number | null;
  /** How long before its turn the next key is published. Null: one always stands by. */
  readonly publishAhead: number | null;
  /** Another system must learn each secret, so only a process with the hooks may rotate it. */
  readonly hooks?: boolean;
  /** The id of the provider that makes the keys. While it is set, no private key is stored. */
  readonly provider?: string;
}

/** A stored policy for a process whose own may name another provider, and so another kind of key. */
export function withKeysOf({ provider, algorithm, modulusLength }: Policy, stored: Policy): Policy {
  return provider === stored.provider ? stored : { ...stored, provider, algorithm, modulusLength };
}

/** A feature that keeps rows or revocations. */
export interface StateUse {
  /** When an instance last ran with it, to within a week. */
  readonly seenAt: number;
  /** Whether its state is in another store than the rings. */
  readonly isApart: boolean;
  /** Whether it has written, so that an empty state is a lost one. */
  readonly hasWritten: boolean;
}

/** In the order that a key at a provider passes through them. */
export const REMOTE_STATES = ['ordered', 'made', 'dropped', 'destroyed'] as const;

/** A key that a provider has, or may have. */
export interface RemoteKey {
  readonly kid: string;
  /** Goes into its name there. */
  readonly salt: string;
  readonly provider: string;
  readonly state: (typeof REMOTE_STATES)[number];
  /** When it was ordered, or dropped. */
  readonly at: number;
  readonly handle?: string;
  /** The ring's revision when it was destroyed. */
  readonly revision?: number;
  /** The user has seen to it, at a provider that the ring has left. */
  readonly purged?: true;
}

/** A ring as one process knows it: the stored document, opened, and the private keys it holds. */
export interface Ring {
  /** Counts writes, so that an older copy is known for one. */
  readonly revision: number;
  /**
   * Any key made up to this time that the ring does not list is dead. Dropping old records raises
   * it, and so does revoking all keys. New keys are dated after it, whatever the clock says.
   */
  readonly prunedThrough: number;
  /** Whether the store holds the keys' private parts. If not, each process signs with its own. */
  readonly shared: boolean;
  /** The id of the provider whose keys this process signs with. It is not stored. */
  readonly provider?: string;
  readonly remote?: readonly RemoteKey[];
  /** How many records of dead keys it keeps. Like `shared`, this follows from the store. */
  readonly historyLimit: number;
  /** The replica that is running the hooks, how many attempts it took so far, and the ring's revision then. */
  readonly lease?: Readonly<{ by: string; until: number; attempts?: number; revision?: number }>;
  /** Set until the `finish` hook has run for the active secret. */
  readonly unfinished?: boolean;
  /** Set for good when its tenant is removed: all its keys are revoked, and it makes no more. */
  readonly closed?: true;
  /** In the signing ring, the names of the others, since a store cannot list them. */
  readonly rings: readonly string[];
  /** In the signing ring, the features that use the state. */
  readonly state?: Readonly<Record<string, StateUse>>;
  readonly policy: Policy;
  readonly keys: readonly Key[];
}

/** A ring whose keys guard stored data. Only `destroy` ends one. */
export function guardsData({ policy }: Ring): boolean {
  return policy.retention === Infinity;
}

export function isDead(key: Pick<KeyInfo, 'status'>): boolean {
  return key.status === 'expired' || key.status === 'revoked';
}

/** Whether a key is dead and its material is gone. One that has just expired is held for a while. */
export function isErased(key: Key): boolean {
  return isDead(key) && key.heldUntil === undefined;
}

/** What recognizes a key's material under any kid, in any ring. */
export function printOf({ fingerprint, digest, publicKey, secret }: Key): string | undefined {
  const material = publicKey ?? secret;
  return fingerprint ?? digest ?? (material && fingerprintOf(material));
}

/** A pending key's record, dated so that it is news to every copy of the ring. */
export function newRecord(ring: Ring, material: Material, now: number): Key {
  return {
    ...material,
    status: 'pending',
    createdAt: Math.max(now, ring.prunedThrough + 1),
    activatedAt: null,
    expiresAt: null,
    deprecatedAt: null,
    expiredAt: null,
    revokedAt: null,
    removedAt: null,
  };
}

/** Whether a key has never had a turn, nor verified as a given one. */
export function neverServed({ status, activatedAt, deprecatedAt }: Key): boolean {
  return (
    status === 'pending' || (status === 'expired' && activatedAt === null && deprecatedAt === null)
  );
}

/** How long a key verifies after it last signs. */
export function retentionOf(key: Key, policy: Policy): number {
  return Math.max(key.retention ?? 0, policy.retention);
}

/** How far clocks may differ before one of them counts as wrong. */
const CLOCK_SLACK = 60_000;

export function isInFuture(time: number, now: number): boolean {
  return time > now + CLOCK_SLACK;
}

export function remoteOf({ remote }: Ring, kid: string): RemoteKey | undefined {
  return remote?.find((entry) => entry.kid === kid);
}

/** Whether this process can sign with a key. One that has a provider signs only there. */
export function holds(ring: Ring, key: Key): boolean {
  if (ring.provider === undefined) return key.secret !== undefined;
  const entry = remoteOf(ring, key.kid);
  return entry?.state === 'made' && entry.provider === ring.provider;
}

/** Whether the store takes private keys. It takes none for a ring that has moved to a provider. */
export function storesPrivateKeys({ shared, policy }: Ring): boolean {
  return shared && policy.provider === undefined;
}

/** Whether this process signs with the same keys as others like it, and not with its own. */
export function sharesKeys(ring: Ring): boolean {
  return ring.provider !== undefined || storesPrivateKeys(ring);
}

/**
 * The key that this process signs with. Where it does not hold the active one, it finishes the turn
 * of another: so do processes that share no keys, and those on either side of a move to a provider.
 */
export function signerOf(ring: Ring): Key | undefined {
  const held = ring.keys.filter(
    (key) => key.activatedAt !== null && !isDead(key) && holds(ring, key),
  );
  const active = held.find((key) => key.status === 'active');
  if (!sharesKeys(ring)) return active ?? held.find((key) => !key.retired) ?? held[0];
  return active ?? (ring.remote && held.filter((key) => !key.retired).at(-1));
}

/** The pending key that this process would sign with next. */
export function standbyOf(ring: Ring): Key | undefined {
  return ring.keys.find((key) => key.status === 'pending' && holds(ring, key));
}

/** The key that signed before the active one, dead or alive. */
export function previousOf(ring: Ring, now: number): Key | undefined {
  const since = ring.keys.find((key) => key.status === 'active')?.activatedAt;
  // A date in the future is false, unless the key's turn ended as the active one's began.
  const rank = ({ activatedAt, deprecatedAt }: Key): number => {
    if (!isInFuture(activatedAt ?? 0, now)) return activatedAt ?? 0;
    return deprecatedAt === since ? Number.MAX_VALUE : 0;
  };
  return ring.keys
    .filter((key) => key.status !== 'active' && key.activatedAt !== null)
    .sort((a, b) => rank(a) - rank(b))
    .at(-1);
}

export function mapKeys(ring: Ring, change: (key: Key) => Key): Ring {
  return { ...ring, keys: ring.keys.map(change) };
}

/** The latest of some times, or null if none is set. */
export function latest(...times: (number | null | undefined)[]): number | null {
  const set = times.filter((time) => typeof time === 'number');
  return set.length > 0 ? Math.max(...set) : null;
}

export function infoOf(key: Key): KeyInfo {
  return {
    kid: key.kid,
    status: key.status,
    alg: key.alg,
    createdAt: key.createdAt,
    activatedAt: key.activatedAt,
    expiresAt: key.expiresAt === Infinity ? null : key.expiresAt,
    deprecatedAt: key.deprecatedAt,
    expiredAt: key.expiredAt,
    revokedAt: key.revokedAt,
    removedAt: key.removedAt,
  };
}
