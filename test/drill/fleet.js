import { setTimeout as sleep } from 'node:timers/promises';
import { forkReplica } from '../support/rpc.js';

const pick = (list) => list[Math.floor(Math.random() * list.length)];

export async function waitFor(what, check, limit = 300_000) {
  for (const end = Date.now() + limit; !(await check()); await sleep(50)) {
    if (Date.now() > end) throw new Error(`Gave up waiting for ${what}.`);
  }
}

/** Replicas in processes of their own, and traffic that signs on one and verifies on another. */
export class Fleet {
  replicas = [];
  verified = 0;
  /** What is being done to the fleet. */
  phase = 'the first kills';
  /** Counts by error code and phase. */
  refused = {};
  /** The kids that have signed, in the signing ring. */
  kids = new Set();
  #everyProcess = [];
  #traffic;

  constructor(options) {
    this.options = options;
  }

  async add(count, options = {}) {
    const added = Array.from({ length: count }, () => forkReplica({ ...this.options, ...options }));
    this.#everyProcess.push(...added);
    await Promise.all(added.map(({ started }) => started));
    this.replicas.push(...added);
    return added;
  }

  each(...call) {
    return Promise.all(this.replicas.map((replica) => replica.call(...call)));
  }

  async killOne() {
    const victim = pick(this.replicas);
    this.replicas = this.replicas.filter((replica) => replica !== victim);
    await victim.kill();
    await this.add(1);
  }

  startTraffic() {
    const traffic = (this.#traffic = { isOn: true });
    const earlier = [];
    const refuse = (cause) => {
      const label = `${cause} (${this.phase})`;
      this.refused[label] = (this.refused[label] ?? 0) + 1;
    };
    const loop = async () => {
      while (traffic.isOn) {
        const signer = pick(this.replicas);
        const verifier = pick(this.replicas.filter((replica) => replica !== signer));
        try {
          const pairs = await signer.call('test.signPairs', 10);
          const { kid } = JSON.parse(Buffer.from(pairs[0][0].split('.')[0], 'base64url'));
          if (!this.kids.has(kid)) earlier.push(pairs[0]);
          this.kids.add(kid);
          // Each batch also carries a pair from some earlier rotation.
          for (const result of await verifier.call('test.verifyPairs', [...pairs, pick(earlier)])) {
            this.verified++;
            if (result !== 'valid') refuse(result);
          }
        } catch (error) {
          if (error.code !== 'DIED') refuse(error.message);
        }
      }
    };
    traffic.loops = [loop(), loop()];
  }

  async stopTraffic() {
    if (!this.#traffic) return;
    this.#traffic.isOn = false;
    await Promise.all(this.#traffic.loops);
  }

  /** Verifications a second over the next while. */
  async rate(milliseconds) {
    const before = this.verified;
    await sleep(milliseconds);
    return Math.round(((this.verified - before) * 1000) / milliseconds);
  }

  async end() {
    await this.stopTraffic();
    await Promise.all(this.#everyProcess.map((replica) => replica.kill()));
  }
}
