import type { KeyObject } from 'node:crypto';
import { withTimeLimit } from '../../common/timing.js';
import {
  type Algorithm,
  ALGORITHMS,
  algorithmsFor,
  type SigningAlgorithm,
} from '../../keys/algorithms.js';
import { type KeyProvider, SIGN_LIMIT } from '../../keys/key-provider.js';
import { type Material, publicKeyOf, publicPem } from '../../keys/material.js';
import { nameOf } from '../../ring/remote-keys.js';
import type { Policy, RemoteKey } from '../../ring/ring.js';
import { failureIn } from '../key-store.js';
import type { Delivery } from './orders.js';

/** For `create` and `destroy`. Hardware takes seconds to make an RSA key. */
const WORK_LIMIT = 20_000;
const MAX_HANDLE = 1024;
/** What a key signs to show that it can. It has spaces, so its signature fits no token. */
export const SAMPLE = Buffer.from('nestjs-jwks-rotation checks this key');

type KeyKind = Pick<Policy, 'algorithm' | 'modulusLength'>;

/** The PEM to store, if this is a public key of that kind. */
function fittingKey(pem: unknown, { algorithm, modulusLength }: KeyKind): string | undefined {
  try {
    if (typeof pem !== 'string' || pem.includes('PRIVATE KEY')) return undefined;
    const key = publicKeyOf(pem);
    const isLongEnough = (key.asymmetricKeyDetails?.modulusLength ?? Infinity) >= modulusLength;
    return isLongEnough && algorithmsFor(key, algorithm).length > 0 ? publicPem(key) : undefined;
  } catch {
    return undefined;
  }
}

/** One ring's way to its provider: limited in time, and with every answer checked. */
export class ProviderCalls {
  readonly #provider: KeyProvider;

  constructor(
    provider: KeyProvider,
    private readonly ring: string,
    private readonly isSealed: boolean,
  ) {
    this.#provider = provider;
  }

  /** `arrived` hears of any key that was made, even if it is unfit or comes after the time limit. */
  create(
    order: RemoteKey,
    kind: KeyKind,
    arrived: (handle: string) => void,
  ): Promise<Required<Delivery>> {
    const { algorithm, modulusLength } = kind;
    return this.#attempt('make a key', WORK_LIMIT, async () => {
      const made: unknown = await this.#provider.create({
        name: nameOf(this.ring, order),
        alg: algorithm as SigningAlgorithm,
        modulusLength,
      });
      const { handle, publicKey: pem } = (made ?? {}) as Record<string, unknown>;
      if (typeof handle !== 'string' || handle === '' || handle.length > MAX_HANDLE) {
        throw new Error(`create must give a handle: text of up to ${MAX_HANDLE} characters.`);
      }
      arrived(handle);
      const publicKey = fittingKey(pem, kind);
      if (!publicKey) {
        throw new Error(`create must give a public key for ${algorithm} as SPKI PEM.`);
      }
      return { order, handle, material: { kid: order.kid, alg: algorithm, publicKey } };
    });
  }

  /** Resolves only to a signature that the published key verifies. */
  sign(entry: RemoteKey, alg: Algorithm, publicKey: KeyObject, data: Buffer): Promise<Buffer> {
    return this.#attempt('sign', SIGN_LIMIT, async () => {
      const name = nameOf(this.ring, entry);
      const key = { name, handle: entry.handle ?? '', alg: alg as SigningAlgorithm };
      const answer: unknown = await this.#provider.sign(key, Buffer.from(data));
      const signature = Buffer.from(ArrayBuffer.isView(answer) ? (answer as Uint8Array) : []);
      const spec = ALGORITHMS[alg];
      const isValid =
        spec.verifyAside?.(data, publicKey, signature) ?? spec.verify(data, publicKey, signature);
      if (await isValid) return signature;
      throw new Error(`its signature is not by the published key, or not in the form of ${alg}.`);
    });
  }

  async trySigning(entry: RemoteKey, { alg, publicKey = '' }: Material): Promise<void> {
    await this.sign(entry, alg as Algorithm, publicKeyOf(publicKey), SAMPLE);
  }

  destroy(entry: RemoteKey): Promise<void> {
    const name = nameOf(this.ring, entry);
    // With no seal, anyone who can write to the store may have chosen the handle.
    const handle = this.isSealed ? entry.handle : undefined;
    return this.#attempt(`destroy the key ${name}`, WORK_LIMIT, async () =>
      this.#provider.destroy({ name, handle }),
    );
  }

  async #attempt<T>(what: string, limit: number, work: () => Promise<T>): Promise<T> {
    try {
      return await withTimeLimit(work(), limit);
    } catch (error) {
      // The token is too long. A RangeError with a code is Node's, and a fault of the provider.
      if (what === 'sign' && error instanceof RangeError && !('code' in error)) throw error;
      const blamed = { label: this.#provider.label ?? 'keyProvider' };
      throw new Error(`Cannot ${what} for the ring "${this.ring}": ${failureIn(blamed, error)}`);
    }
  }
}
