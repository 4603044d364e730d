// A provider of keys, which every host reaches or none does. It holds the apps to what it bills.
import crypto from 'node:crypto';
import { promisify } from 'node:util';
import { Breach } from '../hosts.js';
import { HOUR, machine, MINUTE } from '../machine.js';
import { Wire } from '../wire.js';

const kidOf = (name) => name.slice(5, 41);
const isLive = ({ status }) => !/expired|revoked/.test(status);

const WORK = {
  async create({ name, alg }) {
    const kind = alg === 'ES256' ? ['ec', { namedCurve: 'P-256' }] : ['ed25519'];
    const { privateKey, publicKey } = await promisify(crypto.generateKeyPair)(...kind);
    return this.add(name, privateKey, publicKey.export({ type: 'spki', format: 'pem' }));
  },
  sign({ handle, alg }, data) {
    const { key } = this.keys.get(handle) ?? {};
    if (!key) throw new Error('There is no such key.');
    return crypto.sign(alg === 'ES256' ? 'sha256' : null, data, { key, dsaEncoding: 'ieee-p1363' });
  },
  destroy({ name }) {
    this.remove(name);
  },
};

export class Provider extends Wire {
  state = 'up';
  keys = new Map();
  /** The first rule that an app broke in a call. */
  breach;
  #sought = new Set();

  constructor(id, world) {
    super(300);
    Object.assign(this, { id, world });
  }

  /** The `KeyProvider` of one process. */
  linkOf(process) {
    const call =
      (method) =>
      async (...input) => {
        const { state } = this;
        const work = async () => WORK[method].apply(this, input);
        if (!this.admits()) this.breach ??= 'The provider was called without a pause.';
        if (this.isFlooded) return new Promise(() => {});
        if (state === 'down' || state === `no ${method}`) throw new Error('The provider is down.');
        if (state === 'lost replies') await work().then(() => Promise.reject(new Error('Lost.')));
        if (state === 'slow') await new Promise((go) => machine.later(process, go, 1500));
        if (state !== 'hung') return work();
        return new Promise((resolve, reject) => {
          const answer = (settle) => (result) => machine.later(process, () => settle(result));
          this.hold(process, () => work().then(answer(resolve), answer(reject)));
        });
      };
    return { id: this.id, create: call('create'), sign: call('sign'), destroy: call('destroy') };
  }

  add(name, key, publicKey) {
    const order = this.world.model.orders.get(kidOf(name));
    if (!order) this.breach ??= 'A key was made before the store had its name.';
    if (order?.isFilled) this.breach ??= 'One name was given to two keys.';
    if (order) order.isFilled = true;
    // LIMIT: a key that comes 15 minutes late, by any clock, is found only if its reply is heard.
    const isLate =
      this.#sought.has(name) &&
      (machine.now >= order?.at + 15 * MINUTE || this.world.hasHadWrongClock);
    this.keys.set(name, { key, order, isLate, at: machine.now });
    return { handle: name, publicKey };
  }

  remove(name) {
    // A key that had expired when it was dropped may come back for the tokens of a cut-off signer,
    // but only to verify.
    const { statusWhenDropped } = this.world.model.keys.get(kidOf(name)) ?? {};
    const maySign = (record) =>
      isLive(record) && !(statusWhenDropped === 'expired' && record.status === 'deprecated');
    // LIMIT: a store that has gone back may show a key as live, or as never published.
    if (!this.world.hasLostData && this.keys.has(name) && this.#recordOf(name, maySign)) {
      this.breach ??= 'A key was destroyed that may still sign.';
    }
    this.#sought.add(name);
    this.keys.delete(name);
  }

  /** Call it when an app with this provider has run for hours with no fault. */
  expectNoneLeft() {
    const isKept = (record) => isLive(record) || record.expiredAt > machine.now - 1.5 * HOUR;
    for (const [name, { order, isLate }] of this.keys) {
      // LIMIT: a key is left if the store lost its name while no running process knew it.
      const isKnown = this.world.store.content.knows & ((isLate ? order.heard : order.fact) ?? 0n);
      if (!isKnown) continue;
      this.world.counts.bounds++;
      if (!this.#recordOf(name, isKept)) throw new Breach('A key was left at the provider.');
    }
  }

  #recordOf(name, isChosen) {
    const { keys = [] } = this.world.store.content.document ?? {};
    return keys.find((record) => record.kid === kidOf(name) && isChosen(record));
  }
}
