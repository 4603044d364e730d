import { randomUUID } from 'node:crypto';
import { Inject, Injectable } from '@nestjs/common';
import { isJsonObject } from '../../core/common/json.js';
import { OptionError } from '../../core/common/parse.js';
import { DAY } from '../../core/common/timing.js';
import { Keyring } from '../../core/keyring.js';
import { SecretKeyId } from '../../core/options/module-options.js';
import { subjectOf } from '../../core/tokens/claim-path.js';
import { type Claims, USE } from '../../core/tokens/claims.js';
import { claimsOf, type Signer, tooLong } from '../../core/tokens/signer.js';
import { TokenError } from '../../core/tokens/token-error.js';
import { Families, type Family } from './families.js';
import { REFRESH_SETTINGS, type RefreshSettings } from './options.js';
import { RevocationList } from './revocation-list.js';

/** What a login or a refresh gives the client. */
export interface TokenPair {
  accessToken: string;
  refreshToken: string;
  /** The access token's life, in seconds. */
  expiresIn: number;
}

/** The claims of a refresh token. The state holds none of them. */
interface Link extends Claims {
  readonly sid: string;
  readonly generation: number;
  /** When the login began. Its tokens all carry this, so none can slip past `revokeSubject`. */
  readonly iat_ms: number;
  readonly claims: Claims;
}

const SPENT_TIMES_KEPT = 10;
const KEY_ID = SecretKeyId.RefreshToken;

const ended = (): TokenError => new TokenError('TOKEN_REVOKED', 'The login has ended.');

/** Refresh tokens that are replaced at each use, with the detection of reuse from RFC 9700. */
@Injectable()
export class RefreshTokenService {
  readonly #settings: RefreshSettings;
  readonly #access: Signer;
  readonly #refresh: Signer;
  readonly #idle: number;
  readonly #absolute: number;

  constructor(
    private readonly keyring: Keyring,
    private readonly families: Families,
    private readonly list: RevocationList,
    @Inject(REFRESH_SETTINGS) settings: RefreshSettings,
  ) {
    this.#settings = settings;
    this.#refresh = keyring.secret(KEY_ID);
    this.#access = keyring.signerOf(keyring.settings.guard.accept[0]);
    const { defaults } = this.#refresh;
    const fromSecret = defaults.ownExpiresIn ?? Math.min((14 * DAY) / 1000, defaults.maxLifetime);
    this.#idle = settings.idleLifetime ?? 1000 * fromSecret;
    this.#absolute = settings.absoluteLifetime ?? 400 * DAY;
    if (this.#idle > 1000 * defaults.maxLifetime) {
      throw new OptionError('idleLifetime', tooLong(this.#idle / 1000, defaults));
    }
  }

  /** Starts a login. The claims go into each of its access tokens. */
  async issue(payload: object): Promise<TokenPair> {
    const claims = claimsOf(payload);
    await this.list.sync();
    const link = { sid: randomUUID(), generation: 0, iat_ms: this.list.stampFor(claims), claims };
    const pair = await this.#advance(link, undefined, []);
    if (!pair) throw ended();
    return pair;
  }

  /** Spends a refresh token for a new pair. Using a spent one after `reuseWindow` ends the login. */
  async refresh(refreshToken: string): Promise<TokenPair> {
    const arrivedAt = Date.now();
    const link = await this.#open(refreshToken);
    let claims: Claims | undefined;
    for (;;) {
      const family = await this.families.get(link.sid);
      if (!family) throw ended();
      // A token can be ahead of a store that was restored from a backup.
      const isSpent = link.generation < family.generation;
      if (isSpent) await this.#refuseIfReused(link, family, arrivedAt);
      claims ??= await this.#reload(link);
      // A repeat gets a token of the current generation and not a branch, so a thief is still caught.
      const generation = isSpent ? family.generation : link.generation + 1;
      const spentAt = isSpent
        ? family.spentAt
        : [Date.now(), ...family.spentAt].slice(0, SPENT_TIMES_KEPT);
      const pair = await this.#advance({ ...link, generation, claims }, family, spentAt);
      if (pair) return pair;
    }
  }

  /** The claims of a refresh token that could be spent now. It spends nothing. */
  async peek(refreshToken: string): Promise<Claims> {
    const { sid, generation, claims, iat, exp } = await this.#open(refreshToken);
    const family = await this.families.get(sid);
    if (!family || generation < family.generation) throw ended();
    return { ...claims, sid, iat, exp };
  }

  async #open(token: string): Promise<Link> {
    const link = (await this.list.verify(KEY_ID, token, 'refresh')) as Link;
    if (Date.now() < link.iat_ms + this.#absolute) return link;
    throw new TokenError('TOKEN_EXPIRED', 'The login has reached its lifetime.');
  }

  async #refuseIfReused(link: Link, family: Family, arrivedAt: number): Promise<void> {
    const { reuseWindow = 10_000 } = this.#settings;
    const spentAt = family.spentAt[family.generation - link.generation - 1] ?? -Infinity;
    if (Math.max(0, arrivedAt - spentAt) < reuseWindow) return;
    if (await this.families.end(link.sid)) this.keyring.reporter.reused(link.sid, subjectOf(link));
    throw ended();
  }

  /** Runs before the token is spent, so a hook that throws costs the user nothing. */
  async #reload({ sid, claims }: Link): Promise<Claims> {
    const { onRefresh } = this.#settings;
    const next = onRefresh ? await onRefresh(claims) : claims;
    if (isJsonObject(next)) return claimsOf(next);
    await this.families.end(sid);
    throw ended();
  }

  /** Signs a pair, and stores the family's new state. Undefined if the family changed meanwhile. */
  async #advance(
    link: Link,
    before: Family | undefined,
    spentAt: readonly number[],
  ): Promise<TokenPair | undefined> {
    const { sid, generation, iat_ms: stamp } = link;
    const { exp, iat, nbf, jti, ...claims } = link.claims;
    const left = (stamp + this.#absolute - Date.now()) / 1000;
    const expiresIn = Math.floor(Math.min(this.#access.defaults.expiresIn, left));
    const accessToken = await this.#access.sign({ ...claims, sid }, { expiresIn, stamp });
    const payload = { [USE]: 'refresh', sub: claims.sub, sid, generation, claims };
    const refreshToken = await this.#refresh.sign(payload, {
      expiresIn: Math.min(this.#idle / 1000, left),
      stamp,
    });

    const now = Date.now();
    const accessUntil = Math.max(before?.accessUntil ?? 0, now + 1000 * expiresIn);
    const isStored = await this.families.swap(
      sid,
      before,
      { generation, spentAt, accessUntil },
      Math.ceil(Math.max(accessUntil, now + this.#idle)),
    );
    return isStored ? { accessToken, refreshToken, expiresIn } : undefined;
  }
}
