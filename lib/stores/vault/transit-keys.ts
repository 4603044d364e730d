import { createPublicKey } from 'node:crypto';
import { section } from '../../core/common/parse.js';
import type { KeyProvider } from '../../core/keys/key-provider.js';
import { publicPem } from '../../core/keys/material.js';
import {
  labelOf,
  PROVIDED_ALGORITHMS,
  rsaSize,
  type Scheme,
  schemeOf,
  wrongHandle,
} from '../common/provided-keys.js';
import { urlPath, type VaultReply } from './http.js';
import { base64, TRANSIT_OPTIONS, transitClient, type TransitOptions } from './transit.js';

/** The one that we publish. If someone rotates the key in Vault, the latest is another. */
const VERSION = 1;

const CURVES = {
  Ed25519: 'ed25519',
  'P-256': 'ecdsa-p256',
  'P-384': 'ecdsa-p384',
  'P-521': 'ecdsa-p521',
};

interface TransitKey {
  readonly keys?: { [VERSION]?: { public_key?: string } };
}

/** Vault's defaults fit a JWS only for Ed25519. */
function parametersOf({ family, bits, isPss }: Scheme): object {
  if (family === 'Ed25519') return {};
  const hash = { hash_algorithm: `sha2-${bits}` };
  if (family !== 'RSA') return { ...hash, marshaling_algorithm: 'jws' };
  return isPss
    ? { ...hash, signature_algorithm: 'pss', salt_length: 'hash' }
    : { ...hash, signature_algorithm: 'pkcs1v15' };
}

/** Vault gives an Ed25519 key as its bare bytes. */
function pemOf({ family }: Scheme, key: string): string {
  if (family !== 'Ed25519') return key;
  const jwk = { kty: 'OKP', crv: family, x: Buffer.from(key, 'base64').toString('base64url') };
  return publicPem(createPublicKey({ key: jwk, format: 'jwk' }));
}

const isDone = ({ status }: VaultReply): boolean => status === 200 || status === 204;

/** The Transit engine of Vault as the `keyProvider`: it makes each signing key, and signs each token. */
export function vaultKeys(options: TransitOptions = {}): KeyProvider {
  const { mount = 'transit', ...access } = section(TRANSIT_OPTIONS)(options, 'vaultKeys');
  const client = transitClient(access, 'vaultKeys');
  const pathOf = (name: string): string => urlPath(`${mount}/keys/${labelOf(name)}`);
  const checkHandle = (name: string, handle: string): void => {
    if (handle !== pathOf(name)) throw wrongHandle(name, 'the mount');
  };

  return {
    label: 'Vault Transit',
    // Instances may reach one Vault at different addresses.
    id: `vault:${urlPath(`${access.namespace ?? ''}/${mount}`)}`,
    algorithms: PROVIDED_ALGORITHMS,
    async create({ name, alg, modulusLength }) {
      const [scheme, path] = [schemeOf(alg), pathOf(name)];
      const type =
        scheme.family === 'RSA' ? `rsa-${rsaSize(modulusLength)}` : CURVES[scheme.family];
      const made = await client.call(path, { type });
      if (!isDone(made)) throw new Error(made.summary);
      const { data, summary } = await client.call<TransitKey>(path);
      const key = data?.keys?.[VERSION]?.public_key;
      if (!key) throw new Error(summary);
      return { handle: path, publicKey: pemOf(scheme, key) };
    },
    async sign({ name, handle, alg }, input) {
      checkHandle(name, handle);
      const { data, summary } = await client.call<{ signature?: string }>(
        urlPath(`${mount}/sign/${labelOf(name)}`),
        { input: base64(input), key_version: VERSION, ...parametersOf(schemeOf(alg)) },
      );
      const prefix = `vault:v${VERSION}:`;
      if (!data?.signature?.startsWith(prefix)) throw new Error(summary);
      return Buffer.from(data.signature.slice(prefix.length), 'base64');
    },
    async destroy({ name, handle }) {
      if (handle !== undefined) checkHandle(name, handle);
      const path = pathOf(name);
      let reply = await client.call(`${path}/config`, { deletion_allowed: true });
      if (isDone(reply)) reply = await client.delete(path);
      if (isDone(reply)) return;
      // A wrong mount, or a proxy with no route, is a 404 too, but not with an empty list of errors.
      const { status, errors } = await client.call(path);
      if (status !== 404 || errors !== '') throw new Error(reply.summary);
    },
    close() {
      client.close();
      return Promise.resolve();
    },
  };
}
