// ML-DSA keys (FIPS 204, RFC 9964). Node has them only from 24.6, so one small class stands in for
// KeyObject on every release, and what is stored does not depend on who made it.
import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type JsonWebKey,
  type KeyObject,
  randomBytes,
  sign,
  verify,
} from 'node:crypto';
import { lazily, peerError } from '../common/peer.js';

const PARAMETERS = {
  'ML-DSA-44': { oid: '11', publicBytes: 1312 },
  'ML-DSA-65': { oid: '12', publicBytes: 1952 },
  'ML-DSA-87': { oid: '13', publicBytes: 2592 },
};
const SEED_BYTES = 32;

export type MlDsa = keyof typeof PARAMETERS;

const NAMES = Object.keys(PARAMETERS) as MlDsa[];

const isMlDsa = (name: unknown): name is MlDsa => NAMES.includes(name as MlDsa);

/** The DER before the raw bytes: SPKI, or PKCS#8 in the seed form (RFC 9881). */
function derPrefix(alg: MlDsa, type: 'public' | 'private'): Buffer {
  const { oid, publicBytes } = PARAMETERS[alg];
  const identifier = `300b06096086480165030403${oid}`;
  const length = (bytes: number): string => `82${bytes.toString(16).padStart(4, '0')}`;
  const spki = `30${length(publicBytes + 18)}${identifier}03${length(publicBytes + 1)}00`;
  return Buffer.from(type === 'public' ? spki : `3034020100${identifier}04228020`, 'hex');
}

interface Engine {
  expand(key: MlDsaKey): { publicBytes: Uint8Array; sign(data: Buffer): Uint8Array };
  verifier(key: MlDsaKey): (data: Buffer, signature: Buffer) => boolean;
}

const nodeEngine: Engine = {
  expand(key) {
    const native = createPrivateKey({ key: key.der, format: 'der', type: 'pkcs8' });
    const spki = createPublicKey(native).export({ format: 'der', type: 'spki' });
    return {
      publicBytes: spki.subarray(-PARAMETERS[key.alg].publicBytes),
      sign: (data) => sign(null, data, native),
    };
  },
  verifier(key) {
    const native = createPublicKey({ key: key.der, format: 'der', type: 'spki' });
    return (data, signature) => verify(null, data, native, signature);
  },
};

const loadNoble = lazily(async () => {
  try {
    return await import('@noble/post-quantum/ml-dsa.js');
  } catch (error) {
    throw peerError('@noble/post-quantum', error);
  }
});

async function nobleEngine(): Promise<Engine> {
  const noble = await loadNoble();
  const schemes = {
    'ML-DSA-44': noble.ml_dsa44,
    'ML-DSA-65': noble.ml_dsa65,
    'ML-DSA-87': noble.ml_dsa87,
  };
  return {
    expand({ alg, bytes }) {
      const { publicKey, secretKey } = schemes[alg].keygen(bytes);
      return { publicBytes: publicKey, sign: (data) => schemes[alg].sign(data, secretKey) };
    },
    verifier:
      ({ alg, bytes }) =>
      (data, signature) =>
        signature.length === schemes[alg].lengths.signature &&
        schemes[alg].verify(signature, data, bytes),
  };
}

function nodeHasMlDsa(): boolean {
  try {
    return Boolean(generateKeyPairSync('ml-dsa-44' as 'ed25519'));
  } catch {
    return false;
  }
}

let engine: Engine | undefined;

/** Must have resolved before an ML-DSA key signs or verifies. */
export const loadMlDsa = lazily(async () => {
  engine = nodeHasMlDsa() ? nodeEngine : await nobleEngine();
});

function loadedEngine(): Engine {
  if (engine) return engine;
  throw new Error('an ML-DSA private key must be given as a JWK.');
}

/** A public key, or a private one as its seed. It has the members of `KeyObject` that we use. */
export class MlDsaKey {
  readonly #bytes: Buffer;
  #publicKey: MlDsaKey | undefined;
  #expanded: ReturnType<Engine['expand']> | undefined;
  #verifier: ReturnType<Engine['verifier']> | undefined;

  private constructor(
    readonly alg: MlDsa,
    readonly type: 'public' | 'private',
    bytes: Uint8Array,
  ) {
    const length = type === 'public' ? PARAMETERS[alg].publicBytes : SEED_BYTES;
    if (bytes.length !== length) throw new Error(`an ${alg} key of this kind has ${length} bytes.`);
    this.#bytes = Buffer.from(bytes);
  }

  static async generate(alg: MlDsa): Promise<KeyObject> {
    await loadMlDsa();
    return new MlDsaKey(alg, 'private', randomBytes(SEED_BYTES)).asKeyObject();
  }

  static fromJwk({ alg, pub, priv }: JsonWebKey): KeyObject {
    if (!isMlDsa(alg)) throw new Error('an AKP key needs an ML-DSA alg.');
    const publicKey = new MlDsaKey(alg, 'public', Buffer.from(pub as string, 'base64url'));
    if (priv === undefined) return publicKey.asKeyObject();
    const privateKey = new MlDsaKey(alg, 'private', Buffer.from(priv as string, 'base64url'));
    privateKey.#publicKey = publicKey;
    return privateKey.asKeyObject();
  }

  /** Undefined for any other kind of key. */
  static fromDer(der: Buffer, type: 'public' | 'private'): KeyObject | undefined {
    for (const alg of NAMES) {
      const prefix = derPrefix(alg, type);
      if (prefix.equals(der.subarray(0, prefix.length))) {
        return new MlDsaKey(alg, type, der.subarray(prefix.length)).asKeyObject();
      }
    }
    return undefined;
  }

  static of(key: unknown): MlDsaKey | undefined {
    return key instanceof MlDsaKey ? key : undefined;
  }

  get bytes(): Buffer {
    return this.#bytes;
  }

  get der(): Buffer {
    return Buffer.concat([derPrefix(this.alg, this.type), this.#bytes]);
  }

  get publicKey(): MlDsaKey {
    if (this.type === 'public') return this;
    return (this.#publicKey ??= new MlDsaKey(this.alg, 'public', this.#expand().publicBytes));
  }

  asKeyObject(): KeyObject {
    return this as unknown as KeyObject;
  }

  equals(other: unknown): boolean {
    return MlDsaKey.of(other)?.der.equals(this.der) ?? false;
  }

  export({ format }: { format: string }): JsonWebKey | Buffer | string {
    if (format === 'der') return this.der;
    if (format === 'jwk') {
      const secret = this.type === 'private' && { priv: this.#bytes.toString('base64url') };
      return {
        kty: 'AKP',
        alg: this.alg,
        pub: this.publicKey.bytes.toString('base64url'),
        ...secret,
      };
    }
    const label = `${this.type.toUpperCase()} KEY`;
    return `-----BEGIN ${label}-----\n${this.der.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
  }

  sign(data: Buffer): Buffer {
    return Buffer.from(this.#expand().sign(data));
  }

  verify(data: Buffer, signature: Buffer): boolean {
    return (this.#verifier ??= loadedEngine().verifier(this.publicKey))(data, signature);
  }

  #expand(): ReturnType<Engine['expand']> {
    if (this.#expanded) return this.#expanded;
    const expanded = loadedEngine().expand(this);
    if (this.#publicKey && !this.#publicKey.bytes.equals(expanded.publicBytes)) {
      throw new Error("The ML-DSA key's pub does not belong to its priv.");
    }
    return (this.#expanded = expanded);
  }
}
