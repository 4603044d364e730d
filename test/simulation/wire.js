// The way from the processes to a store, on which calls can be held.
import { machine } from './machine.js';

export class Wire {
  isFlooded = false;
  #held = [];
  #calls = [];

  constructor(mostCalls) {
    this.mostCalls = mostCalls;
  }

  /** Each step of a history may cause calls, however soon it follows the last. */
  beginStep() {
    this.#calls = [];
  }

  /** Notes a call. A loop of calls must get no answer, so that the world gets its turn to report it. */
  admits() {
    this.#calls.push(machine.now);
    this.isFlooded ||= this.#calls.at(-this.mostCalls) > machine.now - 1000;
    return !this.isFlooded;
  }

  hold(process, deliver) {
    this.#held.push({ process, deliver });
  }

  /** A host's held calls arrive, however late, and even if their process has died. */
  async release(host) {
    const held = this.#held.filter(({ process }) => process.host === host);
    this.#held = this.#held.filter((call) => !held.includes(call));
    for (const { deliver } of held) {
      await deliver();
      await machine.pass(0);
    }
  }
}
