import type { Json } from '../../core/common/json.js';
import { coalesce, DAY, pollDelay } from '../../core/common/timing.js';
import type { Keyring } from '../../core/keyring.js';
import { turnEnd } from '../../core/ring/schedule.js';
import { subjectOf } from '../../core/tokens/claim-path.js';
import { type Claims, USE } from '../../core/tokens/claims.js';
import { TokenError } from '../../core/tokens/token-error.js';
import type { DenyList } from '../../core/tokens/verifier.js';
import { digest, type SharedState } from '../state/shared-state.js';

interface Revocation {
  readonly at: number;
  readonly until: number;
}

/** Covers replicas' clocks, and a token that is being signed as its login is revoked. */
const MARGIN = 5 * 60_000;
const ENTRY = /^([tfs]:[\w-]{43}) (\d+) (\d+);$/;

// The signature is left out, since anyone can turn one ECDSA signature into another.
const tokenId = (token: string): string => `t:${digest(token.slice(0, token.lastIndexOf('.')))}`;
const familyId = (sid: string): string => `f:${digest(sid)}`;
const subjectId = (sub: string): string => `s:${digest(sub)}`;

const entryOf = (id: string, { at, until }: Revocation): string => `${id} ${at} ${until};`;

/** Every revocation that still matters, in memory, so that a request needs no I/O. */
export class RevocationList implements DenyList {
  version = 1;
  /** Resolves when the list has all that was stored before the call. */
  readonly sync = coalesce(() => this.#read());
  readonly #keyring: Keyring;
  readonly #state: SharedState;
  readonly #revocations = new Map<string, Revocation>();
  /** Entries that the store has lost, and that we have yet to write back. */
  readonly #lost = new Set<string>();
  /** Until then, no `sub` is worth hashing. */
  #hasSubjects = false;
  #cursor: unknown;
  #prunedAt = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(keyring: Keyring, state: SharedState) {
    this.#keyring = keyring;
    this.#state = state;
  }

  /** Loads the list, and puts it in force for every token that the app signs or verifies. */
  async start(): Promise<this> {
    const { settings, verifier, signers } = this.#keyring;
    await this.sync();
    verifier.denyList = this;
    for (const signer of signers) signer.stamp = (claims) => this.stampFor(claims);
    if (!settings.timers) return this;
    const refresh = (): void =>
      void this.sync()
        .then(() => this.#tidy())
        .catch(() => undefined);
    const poll = (): void => {
      this.#timer = setTimeout(poll, pollDelay(settings.refreshInterval ?? 5000)).unref();
      refresh();
    };
    const unwatch = this.#state.watch(refresh);
    this.#keyring.onClose(() => {
      clearTimeout(this.#timer);
      unwatch?.();
    });
    poll();
    return this;
  }

  denies(token: string, claims: Json): boolean {
    if (this.#revocations.size === 0) return false;
    const { sid, iat, iat_ms: stamp } = claims;
    if (this.#revocations.has(tokenId(token))) return true;
    if (typeof sid === 'string' && this.#revocations.has(familyId(sid))) return true;
    // A token that we did not stamp is from the start of its second, or of time.
    const issuedAt = typeof stamp === 'number' ? stamp : typeof iat === 'number' ? iat * 1000 : 0;
    return issuedAt <= this.#revokedAt(claims);
  }

  /** Verifies a refresh or one-time token against the list as it is in the store right now. */
  async verify(keyId: string, token: string, use: 'refresh' | 'once'): Promise<Claims> {
    const { verifier } = this.#keyring;
    const trusted = this.#keyring.trustsOfSecret(keyId);
    // A forged token costs the store nothing.
    const { [USE]: marker, ...claims } = (await verifier.verify(token, trusted, { use })).claims;
    await this.sync();
    if (this.denies(token, claims)) throw new TokenError('TOKEN_REVOKED', 'The token is revoked.');
    return claims;
  }

  /** The time in milliseconds, and always after the subject's last revocation. */
  stampFor(claims: Json): number {
    return Math.max(Date.now(), this.#revokedAt(claims) + 1);
  }

  revokeToken(token: string, { exp }: Json): Promise<void> {
    return this.#add(
      tokenId(token),
      Date.now(),
      typeof exp === 'number' ? exp * 1000 : this.#horizon(),
    );
  }

  revokeFamily(sid: string, until: number): Promise<void> {
    return this.#add(familyId(sid), Date.now(), until);
  }

  revokeSubject(sub: string): Promise<void> {
    return this.#add(subjectId(sub), this.stampFor({ sub }), this.#horizon());
  }

  #revokedAt(claims: Json): number {
    const sub = this.#hasSubjects ? subjectOf(claims) : undefined;
    return sub === undefined ? -1 : (this.#revocations.get(subjectId(sub))?.at ?? -1);
  }

  /** When the last key that has signed so far expires, and so every token. */
  #horizon(): number {
    const now = Date.now();
    const ends = this.#keyring.signers
      .map(({ ring }) => ring.known)
      .flatMap(({ policy, keys }) => [
        turnEnd(policy.schedule, now) + policy.retention,
        ...keys.map(({ expiresAt }) => expiresAt ?? 0),
      ]);
    // Another issuer's keys have no end that we know of.
    return Math.max(now + 30 * DAY, ...ends);
  }

  async #add(id: string, at: number, end: number): Promise<void> {
    const tolerance = 1000 * (this.#keyring.settings.claimRules.clockTolerance ?? 0);
    const until = Math.ceil(Math.min(Math.max(end, at) + tolerance + MARGIN, 8e15));
    const entry = entryOf(id, { at, until });
    await this.#state.append(entry, until);
    this.#learn(entry);
  }

  #learn(entry: string): void {
    // A line that does not fit was cut off by a crash, and its writer never reported success.
    const [, id, at, until] = ENTRY.exec(entry) ?? [];
    if (id === undefined) return;
    const known = this.#revocations.get(id);
    const next = {
      at: Math.max(Number(at), known?.at ?? 0),
      until: Math.max(Number(until), known?.until ?? 0),
    };
    this.#revocations.set(id, next);
    this.#hasSubjects ||= id.startsWith('s:');
    if (next.at !== known?.at) this.version++;
  }

  async #read(): Promise<void> {
    const { entries, cursor, isWhole } = await this.#state.readLog(this.#cursor);
    if (isWhole) {
      const stored = new Set(entries);
      for (const [id, revocation] of this.#revocations) {
        if (revocation.until > Date.now() && !stored.has(entryOf(id, revocation))) {
          this.#lost.add(id);
        }
      }
    }
    for (const entry of entries) this.#learn(entry);
    this.#cursor = cursor;
  }

  /** Forgets what has expired, and writes back what a store that came back empty or older lacks. */
  readonly #tidy = coalesce(async () => {
    const now = Date.now();
    if (Math.abs(now - this.#prunedAt) > MARGIN) {
      this.#prunedAt = now;
      for (const [id, { until }] of this.#revocations) {
        if (until <= now) this.#revocations.delete(id);
      }
    }
    for (const id of this.#lost) {
      const revocation = this.#revocations.get(id);
      if (revocation) await this.#state.append(entryOf(id, revocation), revocation.until);
      this.#lost.delete(id);
    }
  });
}
