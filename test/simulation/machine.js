// Runs several processes in this one, one at a time, each on a clock of its own. It replaces the
// clocks, the timers and the thread pool, so import it before the code under test.
import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers/promises';
import { promisify } from 'node:util';

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const START = Date.UTC(2031, 0, 10);

export const realNow = Date.now;
const { setImmediate: idle } = timers;
const { verify } = crypto;

let current;
let random = 1;
const waiting = new Set();
let pairsMade = 0;

export const machine = {
  /** The true time. A process reads it with its host's `offset` added. */
  now: START,

  reset() {
    machine.now = START;
    random = 1;
    waiting.clear();
    pairsMade = 0;
  },

  /** Runs `work` in a process, until all that it began waits for a timer or the store. */
  async run(process, work) {
    current = process;
    work();
    await idle();
    current = undefined;
  },

  /** Has a process run `work` after a delay, unless it is dead by then. A frozen one runs it late. */
  later(process, work, delay = 0) {
    const timer = { process, work, at: machine.now + Math.ceil(delay), unref: () => timer };
    waiting.add(timer);
    return timer;
  },

  /** Lets time pass, and stops early once `isDone`. */
  async pass(duration, isDone = () => false) {
    const end = machine.now + duration;
    while (!isDone()) {
      let next;
      for (const timer of waiting) {
        if (timer.process.isDead) waiting.delete(timer);
        else if (!timer.process.isFrozen && timer.at < (next?.at ?? end + 1)) next = timer;
      }
      machine.now = Math.max(machine.now, next?.at ?? end);
      if (!next) return;
      waiting.delete(next);
      await machine.run(next.process, next.work);
    }
  },
};

export const clockOf = (process) => machine.now + (process?.host.offset ?? 0);

Date.now = () => clockOf(current);
performance.now = () => machine.now - START;
Math.random = () => (random = (random * 48271) % 2147483647) / 2147483647;
globalThis.setTimeout = (work, delay) => machine.later(current, work, delay);
globalThis.clearTimeout = (timer) => waiting.delete(timer);
timers.setTimeout = (delay) => new Promise((resolve) => setTimeout(resolve, delay));
timers.setImmediate = () => timers.setTimeout(0);

/** Remembers the results of `work` that `nameOf` has a name for. */
function once(work, nameOf) {
  const results = new Map();
  return (...input) => {
    const name = nameOf(...input);
    if (name && !results.has(name)) results.set(name, work(...input));
    return results.get(name) ?? work(...input);
  };
}

// The same cryptography, without the threads that would make each run differ. Making, parsing and
// exporting keys would take a third of the time, so each history draws on the same key pairs.
const pairOf = once(
  (_name, ...input) => {
    const pair = crypto.generateKeyPairSync(...input);
    const { privateKey } = pair;
    privateKey.export = once(privateKey.export.bind(privateKey), ({ format }) => format);
    return pair;
  },
  (name) => name,
);
crypto.generateKeyPair = Object.assign(() => {}, {
  [promisify.custom]: async (type, options) => pairOf(`${type} ${pairsMade++}`, type, options),
});
crypto.verify = (hash, data, key, signature, done) => {
  const isValid = verify(hash, data, key, signature);
  return done ? queueMicrotask(() => done(null, isValid)) : isValid;
};
const { subtle } = crypto.webcrypto;
const textOf = (key) => (typeof key === 'string' ? key : key.key?.toString('hex'));
crypto.createPublicKey = once(crypto.createPublicKey, textOf);
crypto.createPrivateKey = once(crypto.createPrivateKey, textOf);
// Only `privateKey` gives out a CryptoKey, and no step signs with it.
subtle.importKey = async () => ({});
syncBuiltinESMExports();
