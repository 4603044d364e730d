import { createSecretKey, randomUUID } from 'node:crypto';
import { queue } from '../common/timing.js';
import { generateSecret } from '../keys/algorithms.js';
import { secretText } from '../keys/material.js';
import { activate, publish, rotationDueAt } from '../ring/lifecycle.js';
import { isInFuture, type Key, previousOf, type Ring, signerOf, standbyOf } from '../ring/ring.js';
import { HOOK_TIME_LIMIT, runHook, type SecretHooks } from './hooks.js';
import type { Change, RingReplica } from './ring-replica.js';

/** Outlasts the hooks between two writes, each of which renews it. */
const LEASE = 4 * HOOK_TIME_LIMIT;

const textOf = (key: Key | undefined): string | undefined => key?.secret && secretText(key.secret);

/**
 * Rotates a secret that another system must learn. One replica at a time holds a lease in the ring.
 * Each step starts from what is stored, so whoever holds the lease after a crash carries on.
 */
export class HookRunner {
  readonly #id = randomUUID();
  readonly #inTurn = queue();
  readonly #replica: RingReplica;
  readonly #hooks: SecretHooks;

  constructor(
    readonly keyId: string,
    replica: RingReplica,
    hooks: SecretHooks,
  ) {
    this.#replica = replica;
    this.#hooks = hooks;
  }

  /** When `run` next has something to do. */
  get dueAt(): number {
    return this.#dueAt(this.#replica.known, Date.now());
  }

  /** Applies `change`, and then does what is due. False if another replica has that in hand. */
  run(change: Change = (ring) => ring, reason?: string): Promise<boolean> {
    return this.#inTurn(async () => {
      await this.#replica.update(
        (known, now) => {
          const ring = change(known, now);
          return this.#dueAt(ring, now) <= now ? this.#leased(ring, now) : ring;
        },
        { reason },
      );
      if (this.#replica.known.lease?.by !== this.#id) {
        return this.#replica.known.lease === undefined;
      }
      if (this.#replica.known.unfinished) await this.#finish();
      const now = Date.now();
      if (this.#rotationDueAt(this.#replica.known, now) <= now) {
        await this.#rotate(reason);
        await this.#finish();
      }
      await this.#step((ring) => ({ ...ring, lease: undefined }));
      return true;
    });
  }

  #rotationDueAt(ring: Ring, now: number): number {
    return rotationDueAt(ring, now, this.#replica.circumstancesAt(now));
  }

  #dueAt(ring: Ring, now: number): number {
    if (!ring.policy.hooks) return Infinity;
    const dueAt = ring.unfinished ? 0 : this.#rotationDueAt(ring, now);
    const { by, until = 0 } = ring.lease ?? {};
    // A lease that ends far ahead was taken on a wrong clock, and would stop rotation until then.
    return by === this.#id || isInFuture(until - LEASE, now) ? dueAt : Math.max(dueAt, until);
  }

  #leased(ring: Ring, now: number): Ring {
    return { ...ring, lease: { by: this.#id, until: now + LEASE } };
  }

  #step(change: Change, reason?: string): Promise<void> {
    return this.#replica.update(
      (ring, now) => {
        if (ring.lease?.by !== this.#id) {
          throw new Error(`Another replica took over the rotation of "${this.keyId}".`);
        }
        return change(this.#leased(ring, now), now);
      },
      { reason },
    );
  }

  async #rotate(reason: string | undefined): Promise<void> {
    const { create = generateSecret, set, test } = this.#hooks;
    const before = { keyId: this.keyId, current: textOf(signerOf(this.#replica.known)) };
    if (!standbyOf(this.#replica.known)) {
      const material = {
        kid: randomUUID(),
        secret: createSecretKey(await runHook('create', create, before), 'utf8'),
      };
      await this.#step(
        (ring, now) =>
          standbyOf(ring) ? ring : publish(ring, { ...material, alg: ring.policy.algorithm }, now),
        reason,
      );
    }
    const next = standbyOf(this.#replica.known);
    const pending = textOf(next);
    const revoked = new Error(`The pending secret of "${this.keyId}" was revoked.`);
    if (!next || pending === undefined) throw revoked;
    await runHook('set', set, { ...before, pending });
    await runHook('test', test, { ...before, pending });
    await this.#step((ring, now) => {
      if (signerOf(ring)?.kid === next.kid) return ring;
      if (standbyOf(ring)?.kid !== next.kid) throw revoked;
      return { ...activate(ring, next.kid, now), unfinished: true };
    }, reason);
  }

  async #finish(): Promise<void> {
    const { known } = this.#replica;
    const [current, previous] = [signerOf(known), previousOf(known, Date.now())].map(textOf);
    const { finish } = this.#hooks;
    if (finish && current !== undefined) {
      await runHook('finish', finish, { keyId: this.keyId, current, previous });
    }
    await this.#step((ring) => ({ ...ring, unfinished: undefined }));
  }
}
