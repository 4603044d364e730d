// Each algorithm in the terms of PKCS#11.
import { createHash, createPublicKey, type JsonWebKey } from 'node:crypto';
import { publicPem } from '../../core/keys/material.js';
import type { Scheme } from '../common/provided-keys.js';
import { type Attributes, CK_PARAMS_RSA_PSS, CKA, CKG, CKM } from './constants.js';

/** Each curve's object identifier in DER, and the bytes of a point on it. */
const CURVES = {
  Ed25519: { oid: '06032b6570', bytes: 32 },
  'P-256': { oid: '06082a8648ce3d030107', bytes: 65 },
  'P-384': { oid: '06052b81040022', bytes: 97 },
  'P-521': { oid: '06052b81040023', bytes: 133 },
};

export function generation(
  { family }: Scheme,
  modulusLength: number,
): { mechanism: number; attributes: Attributes } {
  if (family === 'RSA') {
    return {
      mechanism: CKM.RSA_PKCS_KEY_PAIR_GEN,
      attributes: { MODULUS_BITS: modulusLength, PUBLIC_EXPONENT: Buffer.from([1, 0, 1]) },
    };
  }
  return {
    mechanism: family === 'Ed25519' ? CKM.EC_EDWARDS_KEY_PAIR_GEN : CKM.EC_KEY_PAIR_GEN,
    attributes: { EC_PARAMS: Buffer.from(CURVES[family].oid, 'hex') },
  };
}

export function signing(
  { family, bits, isPss }: Scheme,
  data: Uint8Array,
): { mechanism: object; input: Buffer } {
  const input = Buffer.from(data);
  if (family === 'Ed25519') return { mechanism: { mechanism: CKM.EDDSA }, input };
  if (family !== 'RSA') {
    // Not every token can hash for ECDSA.
    const digest = createHash(`sha${bits}`).update(data).digest();
    return { mechanism: { mechanism: CKM.ECDSA }, input: digest };
  }
  if (!isPss) return { mechanism: { mechanism: CKM[`SHA${bits}_RSA_PKCS`] }, input };
  const parameter = {
    type: CK_PARAMS_RSA_PSS,
    hashAlg: CKM[`SHA${bits}`],
    mgf: CKG[`MGF1_SHA${bits}`],
    saltLen: bits / 8,
  };
  return { mechanism: { mechanism: CKM[`SHA${bits}_RSA_PKCS_PSS`], parameter }, input };
}

type Read = (attribute: number) => Promise<Buffer>;

const encode = (bytes: Buffer): string => bytes.toString('base64url');

async function jwkOf({ family: crv }: Scheme, read: Read): Promise<JsonWebKey> {
  if (crv === 'RSA') {
    const [n, e] = [await read(CKA.MODULUS), await read(CKA.PUBLIC_EXPONENT)];
    return { kty: 'RSA', n: encode(n), e: encode(e) };
  }
  // Some tokens put a DER header before the point.
  const point = (await read(CKA.EC_POINT)).subarray(-CURVES[crv].bytes);
  if (crv === 'Ed25519') return { kty: 'OKP', crv, x: encode(point) };
  const middle = (point.length + 1) / 2;
  return {
    kty: 'EC',
    crv,
    x: encode(point.subarray(1, middle)),
    y: encode(point.subarray(middle)),
  };
}

/** A public key as SPKI PEM, from its attributes. */
export async function readPublicKey(scheme: Scheme, read: Read): Promise<string> {
  return publicPem(createPublicKey({ key: await jwkOf(scheme, read), format: 'jwk' }));
}
