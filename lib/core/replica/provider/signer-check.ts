import type { KeyObject } from 'node:crypto';
import { HOUR } from '../../common/timing.js';
import type { Algorithm } from '../../keys/algorithms.js';
import { publicKeyOf } from '../../keys/material.js';
import { endTurn } from '../../ring/lifecycle.js';
import {
  holds,
  isDead,
  type Key,
  mapKeys,
  type RemoteKey,
  remoteOf,
  type Ring,
  signerOf,
} from '../../ring/ring.js';
import type { RingReplica } from '../ring-replica.js';
import type { KeyMaker } from './key-maker.js';
import { type ProviderCalls, SAMPLE } from './provider-calls.js';

const LOST = 'the provider cannot sign with the key';
/** No more keys than this are given up as lost in a quarter of an hour. */
const MOST_LOST = 3;

const sparesOf = (ring: Ring): Key[] =>
  ring.keys.filter((key) => key.status === 'pending' && holds(ring, key));

/**
 * Whether to make a spare, which tells lost keys from a provider that signs nothing: one at once,
 * and then ever fewer.
 */
function hasRoom(ring: Ring, now: number): boolean {
  const made = sparesOf(ring).map(({ createdAt }) => createdAt);
  return made.length < 2 || now - Math.max(...made) > HOUR * 2 ** (made.length - 2);
}

function keepsLosing({ keys }: Ring, now: number): boolean {
  const times = keys
    .flatMap(({ history = [] }) => history)
    .filter(({ reason, at }) => reason === LOST && Math.abs(now - at) < HOUR / 4)
    .map(({ at }) => at);
  return new Set(times).size >= MOST_LOST;
}

/**
 * Signs, and replaces a key that the provider has lost, as one from a restored backup. No error says
 * so reliably, so a key counts as lost when it fails before and after another one works.
 */
export class SignerCheck {
  #last: { readonly kid: string; readonly works: boolean } | undefined;

  constructor(
    private readonly replica: RingReplica,
    private readonly calls: ProviderCalls,
    private readonly maker: KeyMaker,
    /** Whether each new signing key is tried, for the followers of a process that signs nothing. */
    public triesEach: boolean,
  ) {}

  get isFailing(): boolean {
    return this.#last?.works === false;
  }

  get isDue(): boolean {
    const signer = signerOf(this.replica.known);
    if (!signer) return false;
    return this.#last?.kid === signer.kid ? this.isFailing : this.triesEach;
  }

  async sign(kid: string, alg: Algorithm, publicKey: KeyObject, data: Buffer): Promise<Buffer> {
    const note = (works: boolean): void => {
      if (kid === signerOf(this.replica.known)?.kid) this.#last = { kid, works };
    };
    try {
      const entry = remoteOf(this.replica.known, kid) as RemoteKey;
      const signature = await this.calls.sign(entry, alg, publicKey, data);
      note(true);
      return signature;
    } catch (error) {
      if (!(error instanceof RangeError)) note(false);
      throw error;
    }
  }

  /** Why the newest live key at the provider does not sign, if it does not. */
  async tryAny(): Promise<Error | undefined> {
    const { known } = this.replica;
    const key = known.keys.findLast((each) => !isDead(each) && holds(known, each));
    return key && this.#try(key);
  }

  async step(): Promise<void> {
    const signer = signerOf(this.replica.known);
    const failure = signer && (await this.#try(signer));
    if (!failure) return;
    if (keepsLosing(this.replica.known, Date.now())) {
      throw new Error(
        `${failure.message} Its keys keep going missing. Check that all instances reach the same ` +
          'server, account and region. To move to another, give keyProvider another id.',
      );
    }
    const lost = new Set([signer.kid]);
    if (!(await this.#findSpare(lost))) {
      if (hasRoom(this.replica.known, Date.now())) {
        await this.maker.step(hasRoom).catch(() => undefined);
      }
      if (!(await this.#findSpare(lost))) throw failure;
    }
    if (!this.isDue || !(await this.#try(signer))) return;
    // They verify on, and are destroyed when they expire.
    await this.replica.update(
      (ring, now) =>
        mapKeys(ring, (key) =>
          lost.has(key.kid) && !isDead(key) ? endTurn(key, ring.policy, now) : key,
        ),
      { reason: LOST },
    );
  }

  /** Whether a pending key works. Those that fail are added to `lost`. */
  async #findSpare(lost: Set<string>): Promise<boolean> {
    for (const key of sparesOf(this.replica.known).filter(({ kid }) => !lost.has(kid))) {
      if (!(await this.#try(key))) return true;
      lost.add(key.kid);
    }
    return false;
  }

  async #try({ kid, alg, publicKey = '' }: Key): Promise<Error | undefined> {
    try {
      await this.sign(kid, alg as Algorithm, publicKeyOf(publicKey), SAMPLE);
      return undefined;
    } catch (error) {
      return error as Error;
    }
  }
}
