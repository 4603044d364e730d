// The promise: which tokens a process must pass, and which it must refuse.
//
// The model follows only who can have heard of what. From a stored ring it reads no more than which
// keys it names, which of those have had a turn, which are dead, and which it has ordered from a
// provider. A fact is one bit:
// a key, a write, a revocation, or a process having been in step with the store. The store,
// its backup and each process know some facts, and a fact that nobody knows any more is lost.
// Every comment that starts with LIMIT is a case under "Limits of the promise" in docs/rotation.md.
import { clockOf, HOUR, machine, MINUTE } from '../machine.js';

/** The shortest retention among the options that processes start with. */
export const SHORTEST = 30 * MINUTE;

const has = (knows, facts) => (knows & facts) === facts;

export class Model {
  keys = new Map();
  /** By kid, the keys that were ordered from a provider. */
  orders = new Map();
  writes = [];
  /** The furthest that any clock has been, when it was used. */
  latestClock = 0;
  /** How far such a clock may move on: an hour, or the shortest retention so far. */
  patience = HOUR;
  #revocations = [];
  #readingsAhead = [];
  #facts = 0n;

  constructor({ isShared, deadKeys }) {
    Object.assign(this, { isShared, deadKeys });
  }

  newFact() {
    return 1n << this.#facts++;
  }

  read(process, knows) {
    process.knows |= knows;
    this.#noteClock(process);
  }

  /** What a process knows as it writes, or is in step with the store. */
  sent(process) {
    this.#noteClock(process);
    const { knows: knew, revoking } = process;
    const [at, clock, { latestClock }] = [machine.now, clockOf(process), this];
    return { process, knew, at, clock, latestClock, revoking: revoking[0] };
  }

  /** Returns what the store knows after this write. */
  landed(write, { keys, remote = [] }) {
    write.fact = this.newFact();
    write.lists = new Set(keys.map(({ kid }) => kid));
    write.isFull =
      keys.filter(({ status }) => /expired|revoked/.test(status)).length >= this.deadKeys;
    for (const { kid, activatedAt, status } of keys) {
      if (!this.keys.has(kid)) {
        this.keys.set(kid, { kid, fact: this.newFact(), made: write, dates: new Map() });
      }
      const key = this.keys.get(kid);
      if (remote.some((entry) => entry.kid === kid && entry.state === 'dropped')) {
        key.statusWhenDropped ??= status;
      }
      if (activatedAt && !key.turn) Object.assign(key, { turn: this.newFact(), turned: write });
      if (activatedAt && !key.dates.has(activatedAt)) key.dates.set(activatedAt, this.newFact());
      write.knew |= key.fact | (activatedAt ? key.turn | key.dates.get(activatedAt) : 0n);
    }
    for (const { kid, handle } of remote) {
      if (!this.orders.has(kid)) this.orders.set(kid, { fact: this.newFact(), at: write.at });
      const order = this.orders.get(kid);
      if (handle) order.heard ??= this.newFact();
      write.knew |= order.fact | (handle ? order.heard : 0n);
    }
    // A call that waits for a provider writes again after the revocation itself.
    write.revoking?.writes.push(write);
    this.writes.push(write);
    return this.report(write, write.fact);
  }

  /** Others can now hear that this process had nothing to add. */
  report(moment, fact = this.newFact()) {
    moment.process.reports.push({ ...moment, fact, knew: moment.knew | fact });
    return moment.knew | fact;
  }

  /** A call to revoke one key, or with none all keys. */
  revoking(process, key) {
    const revocation = { key, at: machine.now, clock: clockOf(process), writes: [] };
    process.revoking.push(revocation);
    this.#revocations.push(revocation);
    return revocation;
  }

  /** The call has returned, so its caller may count on it. */
  revoked(process, revocation) {
    Object.assign(revocation, { fact: this.newFact(), knew: process.knows });
    revocation.clock = Math.min(revocation.clock, clockOf(process));
    process.knows |= revocation.fact;
  }

  // LIMIT: a revocation holds where it is known, so not on a process that is cut off from the store,
  // nor after the store has lost it while no running process knew it.
  mustRefuse({ key }, knows) {
    return this.#revocations.some((revocation) => {
      if (!revocation.fact || !has(knows, revocation.fact)) return false;
      if (revocation.key) return revocation.key === key;
      const wasKnown = has(revocation.knew, key.fact);
      // LIMIT: where the store lost data in between, only clocks can order a key and a revocation.
      return key.made.at < revocation.at && (wasKnown || key.made.latestClock < revocation.clock);
    });
  }

  /** Until when a process that knows these facts must pass the token. */
  passesUntil(token, knows) {
    const { key } = token;
    const isAfter = (write) =>
      key.made === write || has(key.made.knew, write.fact) || key.made.clock > write.latestClock;
    // LIMIT: a date that some clock has seen in its future does not show that a key came later.
    const missed = (write) => key.seemedFuture && !has(key.made.knew, write.fact);
    const isCovered = (write) => key.made !== write && (missed(write) || !isAfter(write));
    const mayBeRevoked = this.#revocations.some(({ key: named, writes }) =>
      writes.some((write) => has(knows, write.fact) && (named ? named === key : isCovered(write))),
    );
    if (mayBeRevoked) return 0;

    const writes = this.writes.filter(({ fact }) => has(knows, fact));
    // LIMIT: a ring forgets its oldest dead keys, and then takes no news of any key that old.
    const until = Math.min(
      this.#toldUntil(token, knows),
      ...writes
        .filter((write) => write.isFull && !write.lists.has(key.kid) && !isAfter(write))
        .map((write) => this.#toldUntil(token, write.knew)),
    );
    // LIMIT: a clock that is ahead, and then moves on for long, cannot be told from time passing.
    const overSince = Math.min(...this.#readingsAhead.filter((clock) => clock >= until));
    return writes.some(({ clock }) => clock >= overSince + this.patience) ? 0 : until;
  }

  #toldUntil(token, knows) {
    // LIMIT: a key passes where it is known, so not after the store has lost it for good.
    const { fact, turn, made, turned, dates } = token.key;
    if (!has(knows, fact)) return 0;
    // LIMIT: nor where it is known to have had a turn, and not that it has had one with a later date.
    const lastTurn = (known) =>
      Math.max(...[...dates.keys()].filter((at) => has(known, dates.get(at))));
    if (has(knows, turn) && lastTurn(knows) < lastTurn(token.knew)) return 0;
    // Nor does a key that is known only as the next one, once rotation has gone on without it.
    const wentOn = (write) =>
      write.at > made.at && has(knows, write.fact) && !has(turned.knew, write.fact);
    if (!has(knows, turn) && this.writes.some(wentOn)) return 0;
    const heard = token.process.reports.filter(({ fact }) => has(knows, fact));
    const signerKnew = heard
      .filter(({ at }) => at >= token.signedAt)
      .reduce((all, { knew }) => all | knew, token.knew);
    // LIMIT: a signer that was out of date, and has not been heard from since, loses that much of the
    // token's life. So does a token whose key was replaced by a process with a slow clock.
    const unseen = this.writes.filter(({ fact }) => has(knows, fact) && !has(signerKnew, fact));
    const since = unseen.map(({ clock }) => clock);
    if (!this.isShared) since.push(heard.at(-1)?.clock ?? 0);
    // LIMIT: a verifier that is out of date may not know that tokens now live longer.
    const life = has(knows, token.knew) ? token.life : Math.min(token.life, SHORTEST);
    return Math.min(token.at, ...since) + life - 1000;
  }

  #noteClock(process) {
    const clock = clockOf(process);
    this.latestClock = Math.max(this.latestClock, clock);
    if (clock > machine.now) this.#readingsAhead.push(clock);
    if (clock + MINUTE >= this.latestClock) return;
    for (const key of this.keys.values()) key.seemedFuture ||= key.made.clock > clock + MINUTE;
  }
}
