import type { Json } from '../../core/common/json.js';
import { coalesce, DAY, pollDelay } from '../../core/common/timing.js';
import type { Keyring } from '../../core/keyring.js';
import { retentionOf } from '../../core/ring/ring.js';
import { turnEnd } from '../../core/ring/schedule.js';
import { type Claims, USE } from '../../core/tokens/claims.js';
import {
  type DenyList,
  familyId,
  type Revocation,
  subjectId,
  tokenId,
} from '../../core/tokens/deny-list.js';
import { TokenError } from '../../core/tokens/token-error.js';
import type { SharedState } from '../state/shared-state.js';

/** Covers replicas' clocks, and a token that is being signed as its login is revoked. */
const MARGIN = 5 * 60_000;
const ENTRY = /^([tfs]:[\w-]{43}) (\d+) (\d+);$/;

const entryOf = ({ id, at, until }: Revocation): string => `${id} ${at} ${until};`;

function revocationIn(entry: string): Revocation | [] {
  const [, id, at, until] = ENTRY.exec(entry) ?? [];
  // A line that does not fit was cut off by a crash, and its writer never reported success.
  return id === undefined ? [] : { id, at: Number(at), until: Number(until) };
}

/** Writes revocations to the shared log, and keeps the app's deny list in step with that log. */
export class RevocationList {
  /** Resolves when the list has all that was stored before the call. */
  readonly sync = coalesce(() => this.#read());
  readonly #keyring: Keyring;
  readonly #state: SharedState;
  readonly #denyList: DenyList;
  /** Entries that the store has lost, and that we have yet to write back. */
  readonly #lost = new Set<string>();
  #cursor: unknown;
  #prunedAt = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(keyring: Keyring, state: SharedState) {
    this.#keyring = keyring;
    this.#state = state;
    this.#denyList = keyring.denyList;
  }

  /** Loads the list, and keeps it fresh. */
  async start(): Promise<this> {
    const { settings } = this.#keyring;
    await this.sync();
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

  /** Verifies a refresh or one-time token against the list as it is in the store right now. */
  async verify(keyId: string, token: string, use: 'refresh' | 'once'): Promise<Claims> {
    const { verifier } = this.#keyring;
    const trusted = this.#keyring.trustsOfSecret(keyId);
    // A forged token costs the store nothing.
    const { [USE]: marker, ...claims } = (await verifier.verify(token, trusted, { use })).claims;
    await this.sync();
    if (this.#denyList.denies(token, claims)) {
      throw new TokenError('TOKEN_REVOKED', 'The token is revoked.');
    }
    return claims;
  }

  stampFor(claims: Json): number {
    return this.#denyList.stampFor(claims);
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

  /** When the last key that has signed so far expires, and so every token. */
  #horizon(): number {
    const now = Date.now();
    const ends = this.#keyring.signers
      .map(({ ring }) => ring.known)
      .flatMap(({ policy, keys }) =>
        keys.flatMap((key) => [
          key.expiresAt ?? 0,
          turnEnd(policy.schedule, now) + retentionOf(key, policy),
        ]),
      );
    // Another issuer's keys have no end that we know of.
    return Math.max(now + 30 * DAY, ...ends);
  }

  async #add(id: string, at: number, end: number): Promise<void> {
    const tolerance = 1000 * (this.#keyring.settings.claimRules.clockTolerance ?? 0);
    const until = Math.ceil(Math.min(Math.max(end, at) + tolerance + MARGIN, 8e15));
    await this.#state.append(entryOf({ id, at, until }), until);
    this.#denyList.load([{ id, at, until }]);
  }

  async #read(): Promise<void> {
    const { entries, cursor, isWhole } = await this.#state.readLog(this.#cursor);
    if (isWhole) {
      const stored = new Set(entries);
      for (const [id, revocation] of this.#denyList.all) {
        if (revocation.until > Date.now() && !stored.has(entryOf(revocation))) {
          this.#lost.add(id);
        }
      }
    }
    this.#denyList.load(entries.flatMap(revocationIn));
    this.#cursor = cursor;
  }

  /** Forgets what has expired, and writes back what a store that came back empty or older lacks. */
  readonly #tidy = coalesce(async () => {
    const now = Date.now();
    if (Math.abs(now - this.#prunedAt) > MARGIN) {
      this.#prunedAt = now;
      this.#denyList.forgetExpired(now);
    }
    for (const id of this.#lost) {
      const revocation = this.#denyList.all.get(id);
      if (revocation) await this.#state.append(entryOf(revocation), revocation.until);
      this.#lost.delete(id);
    }
  });
}
