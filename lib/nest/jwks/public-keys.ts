import type { JSONWebKeySet, JWK } from 'jose';
import type { KeySet } from '../../core/keys/key-set.js';

const bodies = new WeakMap<KeySet, string>();

/** The JWKS as JSON text, built once for each set of keys. */
export function jwksText(keys: KeySet): string {
  let text = bodies.get(keys);
  if (text === undefined) {
    const jwks: JSONWebKeySet = {
      keys: keys.all
        .filter(({ key }) => key.type === 'public')
        .map(({ kid, key, alg }): JWK => {
          return { ...key.export({ format: 'jwk' }), kid, use: 'sig', alg: alg ?? undefined };
        }),
    };
    bodies.set(keys, (text = JSON.stringify(jwks)));
  }
  return text;
}
