import { decodeProtectedHeader, SignJWT } from 'jose';

export const segment = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
export const kidOf = (token) => decodeProtectedHeader(token).kid;

/** A token with no expiry, signed by the app itself, so that only its key's life can end it. */
export const endlessToken = (jwks, header = {}) =>
  new SignJWT({ sub: 'a' })
    .setProtectedHeader({ alg: jwks.alg, kid: jwks.kid, ...header })
    .sign(jwks.privateKey);

export const madeUpToken = (kid, claims = {}) =>
  `${segment({ alg: 'EdDSA', kid })}.${segment(claims)}.AAAA`;

export const ALGORITHMS = [
  'EdDSA',
  'Ed25519',
  'ES256',
  'ES384',
  'ES512',
  'PS256',
  'PS384',
  'PS512',
  'RS256',
  'RS384',
  'RS512',
];
