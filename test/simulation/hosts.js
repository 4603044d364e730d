// What every simulation has: hosts with a clock, a link to the store, and at most one process.
import { machine, MINUTE } from './machine.js';

export const HOSTS = ['A', 'B', 'C'];
export const REFRESH_INTERVAL = 5 * MINUTE;
/** In this time a process reads the store and writes what it lacks, after the longest back-off. */
export const WRITE_BACK = REFRESH_INTERVAL + 2 * MINUTE;
export const SETTLE = WRITE_BACK + REFRESH_INTERVAL;

/** The promise was broken. */
export class Breach extends Error {}

export const isAwake = (process) => process?.app && !process.isFrozen;
export const isConnected = (process) => isAwake(process) && process.host.link === 'up';

/** A world has a method for each step, and a `store`. A step that does not apply returns false. */
export class Hosts {
  hosts = new Map(HOSTS.map((name) => [name, { name, offset: 0, link: 'up' }]));

  /** `counts` gathers how often each kind of demand was made. */
  constructor(setUp, counts) {
    machine.reset();
    Object.assign(this, { setUp, counts });
  }

  async play({ do: action, on, ...input }) {
    this.store.beginStep();
    if ((await this[action](this.hosts.get(on), input)) === false) return false;
    await machine.pass(20);
    if (this.store.isFlooded) throw new Breach('The store was called without a pause.');
    return true;
  }

  processes(isChosen) {
    return [...this.hosts.values()].map(({ process }) => process).filter(isChosen);
  }

  /** Calls an app, and lets time pass until it answers. */
  async call(process, work) {
    let result;
    await machine.run(process, () =>
      work().then(
        (value) => (result = { value }),
        (error) => (result = { error }),
      ),
    );
    await machine.pass(2 * MINUTE, () => result);
    if (this.store.isFlooded) throw new Breach('The store was called without a pause.');
    if (!result) throw new Breach(`${process.host.name} did not answer.`);
    return result;
  }

  crash(host) {
    if (!host.process) return false;
    host.process.isDead = true;
    host.process = undefined;
    return true;
  }

  /** Time passes while every machine is suspended. */
  sleep(_host, { seconds }) {
    machine.now += seconds * 1000;
  }

  async link(host, { state }) {
    if (host.link === state) return false;
    host.link = state;
    if (state === 'up') await this.store.release(host);
    return true;
  }

  async reconnect() {
    for (const host of this.hosts.values()) await this.link(host, { state: 'up' });
    await this.wait(undefined, { seconds: SETTLE / 1000 });
  }

  clock(host, { offset }) {
    for (const each of host ? [host] : this.hosts.values()) each.offset = offset * 1000;
  }

  // LIMIT: what is issued under a wrong clock is dated by it, so no call is made meanwhile.
  /** A clock is wrong for one poll. */
  async jump(host, input) {
    this.clock(host, input);
    await this.wait(host, { seconds: REFRESH_INTERVAL / 1000 });
    this.clock(host, { offset: 0 });
  }
}
