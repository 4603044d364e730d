// A tenant's id, and the names of its rings.
import { OptionError, showName } from '../../core/common/parse.js';
import { SIGNING_RING, tenantRingNames } from '../../core/ring/ring.js';

/** A label of a host name, in lower case (RFC 1123), which every URL and store takes as it is. */
const ID = /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/;

/** One life of a tenant. An id that is removed and created again gets the next generation. */
export interface TenantName {
  readonly id: string;
  readonly generation: number;
}

export function isTenantId(id: unknown): id is string {
  return typeof id === 'string' && ID.test(id) && id !== SIGNING_RING;
}

export function tenantId(id: unknown, option = 'id'): string {
  if (isTenantId(id)) return id;
  throw new OptionError(
    option,
    `${showName(id)} is not a tenant's id. Use 1 to 63 lower-case letters, digits and inner hyphens, ` +
      `and not "${SIGNING_RING}".`,
  );
}

export function signingRingOf({ id, generation }: TenantName): string {
  return tenantRingNames(id, generation).signing;
}

export function dataRingOf({ id, generation }: TenantName): string {
  return tenantRingNames(id, generation).data;
}
