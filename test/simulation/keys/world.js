// Plays steps on real apps, and holds what they do against the model.
import {
  Breach,
  Hosts,
  isAwake,
  isConnected,
  REFRESH_INTERVAL,
  SETTLE,
  WRITE_BACK,
} from '../hosts.js';
import { clockOf, HOUR, machine, MINUTE } from '../machine.js';
import { startApp } from './apps.js';
import { Model, SHORTEST } from './model.js';
import { PLAN } from './plan.js';
import { Provider } from './provider.js';
import { EMPTY, Store } from './store.js';

/** Longer than any turn or retention. */
const LONG = 2.5 * HOUR;

const kidOf = (text) => JSON.parse(Buffer.from(text.split('.')[0], 'base64url')).kid;
const rotates = (process) => process.options.role === 'rotate';

export class World extends Hosts {
  #tokens = [];
  #left = [];
  #backup;
  #latestSigning = 0;
  #providers = new Map();
  #keepsOwnKeys;
  #isCalm = true;
  hasLostData = false;
  hasHadWrongClock = false;

  constructor(setUp, counts) {
    super(setUp, counts);
    const { kind, masterKey, providers = 'none' } = setUp;
    const ids = kind === 'keys' ? { none: [], one: ['one'], mixed: ['one', 'two'] }[providers] : [];
    for (const id of ids) this.#providers.set(id, new Provider(id, this));
    this.#keepsOwnKeys = kind === 'keys' && !masterKey;
    // During a move, as with no master key, a process cannot sign with every key.
    const isShared = ids.length > 0 ? ids.length === 1 : !this.#keepsOwnKeys;
    this.model = new Model({ ...setUp, isShared });
    this.store = new Store(this.model, setUp);
  }

  async play(step) {
    const [startedAt, writes] = [machine.now, this.model.writes.length];
    if (!(await super.play(step))) return false;
    this.#isCalm &&= step.do === 'revokeAll' || !PLAN.faults.includes(step.do);
    for (const { breach } of this.#providers.values()) if (breach) throw new Breach(breach);
    const count = this.model.writes.length - writes;
    // Each order that fails takes three writes, and the first dozen come quickly.
    const most = this.#providers.size > 0 ? 30 + 40 * this.#providers.size : 30;
    if (count > most * (1 + (machine.now - startedAt) / SHORTEST)) {
      throw new Breach(`The store was written ${count} times in one step.`);
    }
    return true;
  }

  async start(host, options) {
    if (host.process) await this.stop(host);
    const process = { host, options, knows: 0n, reports: [], revoking: [] };
    process.provider = this.#providers.get(this.#providers.size > 1 ? options.provider : 'one');
    host.process = process;
    this.model.patience = Math.min(this.model.patience, options.retention * MINUTE);
    const { value, error } = await this.call(process, () =>
      startApp(this.setUp, options, this.store.linkOf(process), process.provider?.linkOf(process)),
    );
    process.app = value;
    const isServed = host.link === 'up' && (process.provider?.state ?? 'up') === 'up';
    if (error && isServed) throw new Breach(`${host.name} did not start: ${error}`);
    if (error) this.crash(host);
  }

  async stop(host) {
    const { process } = host;
    if (!isAwake(process)) return this.crash(host);
    const moment = this.model.sent(process);
    await this.call(process, () => process.app.close());
    if (isConnected(process) && rotates(process)) {
      const fact = this.model.newFact();
      this.store.learn(this.model.report(moment, fact));
      if (this.#keepsOwnKeys && !process.provider) this.#left.push({ process, fact });
    }
    return this.crash(host);
  }

  async sign({ process }, { share }) {
    if (!isAwake(process)) return false;
    const life = share * process.options.retention * MINUTE;
    const { value: text, error } = await this.call(process, () => process.app.sign(life / 1000));
    // With no fault, a process that rotates gets no 503, whatever is being deployed.
    if (error?.code && this.#isCalm && rotates(process)) {
      throw new Breach(`${process.host.name} cannot sign: ${error.message}`);
    }
    if (!text) return true;
    const key = this.model.keys.get(kidOf(text));
    if (!key?.turn) throw new Breach(`${process.host.name} signed before the store knew of it.`);
    key.hasSigned = true;
    this.#latestSigning = Math.max(this.#latestSigning, clockOf(process));
    const at = Math.min(machine.now, clockOf(process));
    this.#tokens.push({ text, key, process, life, at, signedAt: machine.now, knew: process.knows });
    return true;
  }

  async verify({ process }) {
    if (!isAwake(process)) return false;
    for (const token of this.#tokens) await this.#check(process, token);
    for (const { process: gone, fact } of this.#left) {
      if (!(process.knows & fact)) continue;
      const isUnused = (key) => key.made.process === gone && !key.hasSigned;
      await this.#expectGone(process, isUnused, `never signed, and ${gone.host.name} has stopped`);
    }
    return true;
  }

  /** Waits until a token's last second, and verifies everywhere. */
  async outlive(_host, { token: index }) {
    const token = this.#tokens.at(-1 - index);
    const left = token && this.model.passesUntil(token, this.store.content.knows) - machine.now;
    if (!(left > 1000)) return false;
    await this.wait(undefined, { seconds: left / 1000 - 1 });
    for (const process of this.processes(isAwake)) await this.#check(process, token);
    return true;
  }

  async rotate({ process }) {
    if (!isAwake(process) || !rotates(process)) return false;
    await machine.run(process, () => process.app.rotate().catch(() => {}));
    return true;
  }

  revokeAll(host) {
    return this.#revoke(host);
  }

  revokeOne(host, { token: index }) {
    const token = this.#tokens.at(-1 - index);
    return this.setUp.kind === 'keys' && token !== undefined && this.#revoke(host, token.key);
  }

  /** Time passes. Each process that can reach the store must catch up with it, and it with them. */
  async wait(_host, { seconds }) {
    let left = Math.floor(seconds * 1000);
    const connected = this.processes(isConnected);
    if (left >= SETTLE) {
      await machine.pass(left - SETTLE);
      const moments = connected.filter(rotates).map((process) => this.model.sent(process));
      await machine.pass(WRITE_BACK);
      for (const moment of moments) {
        const knows = this.model.report(moment);
        moment.process.knows |= knows;
        this.store.learn(knows);
      }
      left = REFRESH_INTERVAL;
    }
    const { knows } = this.store.content;
    await machine.pass(left);
    if (left < REFRESH_INTERVAL) return;
    for (const process of connected) process.knows |= knows;
  }

  /** A host is cut off, and stays so. */
  async outage(host, input) {
    await this.link(host, { state: 'cut' });
    await this.wait(host, input);
  }

  /** Every provider fails in this way, or works again. Held calls then arrive, however late. */
  async providers(_host, { state }) {
    const changed = [...this.#providers.values()].filter((provider) => provider.state !== state);
    for (const provider of changed) {
      provider.state = state;
      for (const host of state === 'up' ? this.hosts.values() : []) await provider.release(host);
    }
    return changed.length > 0;
  }

  clock(host, input) {
    this.hasHadWrongClock ||= input.offset !== 0;
    super.clock(host, input);
  }

  freeze({ process }) {
    if (!process) return false;
    process.isFrozen = !process.isFrozen;
    return true;
  }

  backUp() {
    this.#backup = this.store.content;
  }

  restore() {
    if (!this.#backup) return false;
    this.hasLostData = true;
    this.store.content = this.#backup;
    return true;
  }

  wipe() {
    this.hasLostData = true;
    this.store.content = EMPTY;
  }

  /** Every fault ends. Then rotation must go on, and every earlier key must leave the JWKS and its provider. */
  async recover() {
    for (const host of this.hosts.values()) {
      host.offset = 0;
      if (host.process) host.process.isFrozen = false;
    }
    await this.providers(undefined, { state: 'up' });
    await this.reconnect();
    const [processes, since] = [this.processes(isAwake), machine.now];
    const rotators = processes.filter(rotates);
    for (const process of processes) await this.verify(process.host);
    if (rotators.length === 0) return;

    // LIMIT: a key that was used or replaced under a fast clock stays until that clock's time has come.
    const wasAhead = Math.max(this.model.latestClock, this.#latestSigning) > machine.now;
    const signers = [];
    for (const process of rotators) signers.push(await this.#expectSigning(process));
    for (let round = 0; round < 4; round++) {
      machine.now += LONG;
      await this.wait(undefined, { seconds: SETTLE / 1000 });
    }
    for (const process of rotators) {
      if (signers.includes(await this.#expectSigning(process))) {
        throw new Breach(`${process.host.name} has stopped rotating.`);
      }
    }
    for (const process of wasAhead ? [] : processes) {
      await this.#expectGone(process, (key) => key.made.at < since, 'is long past its life');
    }
    for (const provider of new Set(rotators.map((each) => each.provider))) {
      provider?.expectNoneLeft();
    }
  }

  async #revoke({ process }, key) {
    if (!isAwake(process) || !rotates(process)) return false;
    const revocation = this.model.revoking(process, key);
    const confirm = () => {
      this.model.revoked(process, revocation);
      const write = revocation.writes.at(-1);
      const isStored = write ? this.store.content.knows & write.fact : isConnected(process);
      if (isStored) this.store.learn(revocation.fact);
    };
    await machine.run(process, () =>
      process.app
        .revoke(key?.kid)
        .then(confirm, () => {})
        .then(() => process.revoking.shift()),
    );
    return true;
  }

  async #check(process, token) {
    const { model, store } = this;
    const name = `token ${this.#tokens.indexOf(token)}`;
    // A process must look in the store for a key that it does not know.
    const looks = !(process.knows & token.key.fact) && isConnected(process);
    const knew = process.knows;
    const mustPass = () =>
      Math.max(machine.now, clockOf(process)) <
      model.passesUntil(token, looks ? process.knows | store.content.knows : knew);
    const mustRefuse = model.mustRefuse(token, knew);
    if (!mustRefuse && (machine.now > token.at + token.life || !mustPass())) return;

    const { error } = await this.call(process, () => process.app.verify(token.text));
    this.counts[mustRefuse ? 'refusals' : 'passes']++;
    if (mustRefuse && !error) {
      throw new Breach(`${process.host.name} passed ${name}, whose key was revoked.`);
    }
    if (!mustRefuse && error && mustPass()) {
      throw new Breach(`${process.host.name} refused the valid ${name}: ${error.message}`);
    }
  }

  /** Returns the kid that a process signs with. */
  async #expectSigning(process) {
    const life = process.options.retention * 60;
    const { value, error } = await this.call(process, () => process.app.sign(life));
    if (error) throw new Breach(`${process.host.name} cannot sign: ${error.message}`);
    this.model.keys.get(kidOf(value)).hasSigned = true;
    return kidOf(value);
  }

  async #expectGone(process, isChosen, why) {
    const { value } = await this.call(process, async () => process.app.published());
    this.counts.bounds++;
    if (value.some((kid) => isChosen(this.model.keys.get(kid)))) {
      throw new Breach(`${process.host.name} publishes a key that ${why}.`);
    }
  }
}
