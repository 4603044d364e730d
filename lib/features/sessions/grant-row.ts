// The row of an OpenID grant. Any instance may be asked to end one, with or without `OidcModule`.
import { digest } from '../../core/common/digest.js';
import { DAY } from '../../core/common/timing.js';
import type { SharedState } from '../state/shared-state.js';

/** A grant's revocation is kept this long, so nothing that leads to a grant may last longer unused. */
export const LONGEST_IDLE = 30 * DAY;

export const oidcKey = (kind: string, id: string): string => `oidc:${kind}:${digest(id)}`;

interface GrantRow {
  readonly sub: string | undefined;
  /** False if another caller came first. */
  remove(): Promise<boolean>;
}

export async function findGrant(state: SharedState, sid: string): Promise<GrantRow | undefined> {
  const key = oidcKey('Grant', sid);
  const value = await state.get(key);
  if (value === undefined) return undefined;
  return {
    sub: (JSON.parse(value) as { payload: { accountId?: string } }).payload.accountId,
    async remove() {
      for (let old: string | undefined = value; old; old = await state.get(key)) {
        if (await state.swap(key, old, undefined)) return true;
      }
      return false;
    },
  };
}
