// An idle tenant follows the app to a key provider only at its next use.
import type { OperatedRing } from '../../core/replica/operated-ring.js';

export const HOW_TO_MOVE =
  'A tenant moves at its next use. To move one now, have the app call TenantService.get for it and sign a token.';

export const isUnmoved = (signing: OperatedRing, own: OperatedRing): boolean =>
  own.known.provider !== undefined &&
  signing.known.keys.some(({ publicKey, secret }) => publicKey && secret);

export const UNMOVED = 'Not yet at the key provider, with private keys in the store';
