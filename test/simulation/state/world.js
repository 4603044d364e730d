// The steps of operators and of the store, and the promise for data: what was encrypted opens until
// its key is destroyed on purpose.
import { Breach, isAwake, isConnected, REFRESH_INTERVAL, SETTLE, WRITE_BACK } from '../hosts.js';
import { machine } from '../machine.js';
import { startApp } from './apps.js';
import { Sessions } from './sessions.js';
import { emptyState, Store } from './store.js';

const masterKeyOf = (number) => number.toString(16).padStart(64, '7');
const encrypts = (process) => isAwake(process) && process.app.encryption;

export class World extends Sessions {
  #values = [];
  #tokenized = [];
  #backup;
  /** Counts deploys. Every three of them change the master key. */
  #release = 0;
  #isDeployed = false;

  constructor(setUp, counts) {
    super(setUp, counts);
    this.store = new Store(setUp);
  }

  async start(host, options) {
    const error = await this.#start(host, options);
    if (error && host.link === 'up') throw new Breach(`${host.name} did not start: ${error}`);
  }

  /** Restarts a host that has not had this deploy. If all have, the next deploy begins. */
  async deploy(_host, options) {
    const [behind] = this.processes((process) => process && process.release < this.#release);
    if (behind || !this.#isDeployed) {
      return this.start(behind?.host ?? this.hosts.get('A'), options);
    }
    this.#release++;
    this.#isDeployed = false;
    return true;
  }

  /** Time passes. Each process that can reach the store must catch up with it, and it with them. */
  async wait(_host, { seconds }) {
    const connected = this.processes(isConnected);
    const isLong = seconds * 1000 >= SETTLE;
    await machine.pass(isLong ? WRITE_BACK : 0);
    for (const process of isLong ? connected : []) this.model.wrote(process);
    await machine.pass(seconds * 1000 - (isLong ? WRITE_BACK : 0));
    if (seconds * 1000 < REFRESH_INTERVAL) return;
    for (const process of connected) this.model.read(process);
  }

  backUp() {
    this.#backup = { content: this.store.copy(), facts: new Map(this.model.stored) };
  }

  restore() {
    if (!this.#backup) return false;
    this.store.content = this.store.copy(this.#backup.content);
    this.model.replaceStore(this.#backup.facts);
    return true;
  }

  wipe() {
    this.store.content = emptyState();
    this.model.replaceStore([]);
  }

  async encrypt({ process }) {
    if (!encrypts(process)) return false;
    const text = `value ${this.#values.length}`;
    const { value, error } = await this.ask(process, (app) => app.encryption.encrypt(text));
    if (error) throw new Breach(`${process.host.name} cannot encrypt: ${error.message}`);
    this.#values.push({ text, encrypted: value, index: process.app.encryption.blindIndex(text) });
    return true;
  }

  async tokenize({ process }) {
    if (!encrypts(process)) return false;
    const text = `tokenized value ${this.#tokenized.length}`;
    const options = { metadata: { text }, expiresIn: '30d' };
    const { value: token } = await this.ask(process, (app) => app.vault.tokenize(text, options));
    if (token) this.#tokenized.push(this.model.add({ text, token }));
    return true;
  }

  async untokenize({ process }, { token: index }) {
    const item = this.#tokenized.at(-1 - index);
    if (!encrypts(process) || !item) return false;
    const { error } = await this.ask(process, (app) => app.vault.revoke(item.token));
    item.mayBeGone = true;
    // LIMIT: a backup brings a deleted value back.
    if (!error) item.goneIn = this.model.losses;
    return true;
  }

  /** Opens every value. */
  async decrypt({ process }) {
    if (!encrypts(process) || !isConnected(process)) return false;
    const expect = async (text, work, isGone = false) => {
      const { value, error } = await this.ask(process, work);
      this.counts.bounds++;
      if (isGone ? error?.code === 'UNKNOWN_TOKEN' : value === text) return;
      throw new Breach(`${process.host.name} gave ${error?.message ?? value} for ${text}.`);
    };
    for (const { text, encrypted, index } of this.#values) {
      await expect(text, (app) => app.encryption.decrypt(encrypted));
      await expect(index, async (app) => app.encryption.blindIndex(text));
    }
    for (const item of this.#tokenized) {
      const { text, token, goneIn, mayBeGone } = item;
      const isGone = goneIn === this.model.losses;
      if (!isGone && (mayBeGone || !this.model.stored.has(item))) continue;
      await expect(text, (app) => app.vault.detokenize(token), isGone);
      await expect(text, async (app) => (await app.vault.describe(token)).metadata.text, isGone);
    }
    return true;
  }

  async rotateData({ process }) {
    if (!encrypts(process)) return false;
    await this.call(process, () => process.app.encryption.rotateKeys());
    return true;
  }

  /** As the docs say: let every instance see a rotation, re-encrypt, and destroy the earlier keys. */
  async retireKeys(host) {
    const { process } = host;
    if (!encrypts(process) || !isConnected(process)) return false;
    const { encryption, vault } = process.app;
    await this.rotateData(host);
    const earlier = encryption.listKeys().filter(({ status }) => status === 'deprecated');
    await this.reconnect();
    // A backup from before this needs the keys.
    for (const item of this.#tokenized) this.#backup?.facts.delete(item);
    const { error } = await this.ask(process, async () => {
      for (const value of this.#values) {
        value.encrypted = await encryption.reencrypt(value.encrypted);
      }
      await vault.reencryptAll();
      for (const { kid } of earlier) await encryption.destroyKey(kid, { confirm: kid });
    });
    if (error) throw new Breach(`${host.name} cannot retire its keys: ${error.message}`);
    return true;
  }

  /** No instance may start on new keys. If none is there to write the ring back, it is restored. */
  async loseDataRing(host) {
    await this.reconnect();
    const ring = this.store.rings.get('data.keys');
    if (!ring || this.#values.length === 0) return;
    this.crash(host);
    this.store.rings.delete('data.keys');
    if (!(await this.#start(host, { encrypts: true }))) await this.decrypt(host);
    const isKnown = this.processes(encrypts).length > 0;
    if (isKnown) await this.reconnect();
    else this.store.rings.set('data.keys', ring);
  }

  /** Every fault ends, and a new instance tries everything. */
  async recover() {
    this.clock(undefined, { offset: 0 });
    await this.reconnect();
    const host = this.hosts.get('A');
    await this.start(host, { encrypts: true });
    await this.useAll(host);
    await this.decrypt(host);
  }

  async #start(host, options) {
    const { process: before } = host;
    if (isAwake(before)) await this.call(before, () => before.app.close());
    this.crash(host);
    const release = this.#release;
    const [old, next] = [0, 1].map((step) => masterKeyOf(Math.floor(release / 3) + step));
    const masterKey = [[old], [old, next], [next, old]][release % 3];
    const process = (host.process = { host, release });
    const { value, error } = await this.call(process, () =>
      startApp(this.setUp, { ...options, masterKey }, this.store.linkOf(process)),
    );
    process.app = value;
    if (error) this.crash(host);
    else this.model.read(process);
    this.#isDeployed ||= !error;
    return error;
  }
}
