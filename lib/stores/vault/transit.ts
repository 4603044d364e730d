import { OptionError, text } from '../../core/common/parse.js';
import { ACCESS_OPTIONS, type VaultAccess, vaultClient, type VaultClient } from './client.js';

export interface TransitOptions extends VaultAccess {
  /** Where the Transit engine is mounted. Default: `'transit'`. */
  mount?: string;
}

export const TRANSIT_OPTIONS = { ...ACCESS_OPTIONS, mount: text };

export const base64 = (data: Uint8Array | string): string => Buffer.from(data).toString('base64');

/** Unlike a store, its callers have no log to warn in, so an option with no effect is refused. */
export function transitClient(access: VaultAccess, owner: string): VaultClient {
  const client = vaultClient(access, owner);
  const [warning] = client.warnings;
  if (warning) throw new OptionError(owner, warning);
  return client;
}
