import { Injectable } from '@nestjs/common';
import { Keyring } from '../../core/keyring.js';
import { SIGNING_RING } from '../../core/ring/ring.js';
import { subjectOf } from '../../core/tokens/claim-path.js';
import { USE } from '../../core/tokens/claims.js';
import { parseToken } from '../../core/tokens/compact.js';
import { TokenError } from '../../core/tokens/token-error.js';
import { Families } from './families.js';
import { RevocationList } from './revocation-list.js';

/** Logs out one token, one login or one user, on every replica. */
@Injectable()
export class RevocationService {
  constructor(
    private readonly keyring: Keyring,
    private readonly families: Families,
    private readonly list: RevocationList,
  ) {}

  /**
   * Refuses a token from now on. A refresh token takes its whole login with it, access tokens too.
   * One that is dead already is no error, and one that we cannot trace to a key is `INVALID_TOKEN`.
   */
  async revokeToken(token: string): Promise<void> {
    const { keyring } = this;
    const use = parseToken(token).claims[USE] as string | undefined;
    const trusted = keyring.trusts([SIGNING_RING, ...keyring.secretIds], 'revokeToken');
    // Only the signature counts here: some route may accept what the module's own rules do not.
    const rules = {
      use,
      issuer: undefined,
      audience: undefined,
      ignoreExpiration: true,
      ignoreNotBefore: true,
    };
    try {
      const { claims } = await keyring.verifier.verify(token, trusted, rules);
      if (use === 'refresh') await this.families.end(String(claims.sid));
      else await this.list.revokeToken(token, claims);
    } catch (error) {
      if (!(error instanceof TokenError && error.code === 'TOKEN_REVOKED')) throw error;
    }
  }

  /** Refuses every token with this `sub` that was issued before now. A login right after it works. */
  async revokeSubject(sub: string | number): Promise<void> {
    const subject = subjectOf({ sub });
    if (!subject) throw new TypeError('revokeSubject needs the text or number in the sub claim.');
    await this.list.sync();
    await this.list.revokeSubject(subject);
  }
}
