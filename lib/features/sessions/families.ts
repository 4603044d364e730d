import { Injectable } from '@nestjs/common';
import { digest } from '../../core/common/digest.js';
import { SharedState } from '../state/shared-state.js';
import { RevocationList } from './revocation-list.js';

/** A login: the chain of refresh tokens that began with one `issue`. */
export interface Family {
  /** The number of the one refresh token that is not spent. */
  readonly generation: number;
  /** When the last few were spent, the latest first. */
  readonly spentAt: readonly number[];
  /** When its last access token expires. */
  readonly accessUntil: number;
}

const keyOf = (sid: string): string => `family:${digest(sid)}`;

/** One row for each live family. A family with no row has ended. */
@Injectable()
export class Families {
  constructor(
    private readonly state: SharedState,
    private readonly list: RevocationList,
  ) {}

  async get(sid: string): Promise<Family | undefined> {
    const value = await this.state.get(keyOf(sid));
    return value === undefined ? undefined : (JSON.parse(value) as Family);
  }

  swap(
    sid: string,
    before: Family | undefined,
    after: Family,
    expiresAt: number,
  ): Promise<boolean> {
    return this.state.swap(keyOf(sid), before && JSON.stringify(before), {
      value: JSON.stringify(after),
      expiresAt,
    });
  }

  /** Refuses the family's refresh and access tokens. Of simultaneous callers, one gets true. */
  async end(sid: string): Promise<boolean> {
    for (let family = await this.get(sid); family; family = await this.get(sid)) {
      await this.list.revokeFamily(sid, family.accessUntil);
      if (await this.state.swap(keyOf(sid), JSON.stringify(family), undefined)) return true;
    }
    return false;
  }
}
