import { decode, encode } from './codec.js';
import { parseDocument } from './document.js';
import { violation } from './invariants.js';
import type { KeyStore, RingDocument } from './key-store.js';
import { messageOf } from './log.js';
import type { Ring } from './ring.js';
import { withTimeLimit } from './timing.js';

const TIME_LIMIT = 5000;

/** A ring as the store held it at one moment. */
export interface Reading {
  readonly ring: Ring;
  /** Undefined when the store has no such ring. */
  readonly version: string | undefined;
}

/** One ring's way to and from its store: checked, converted and limited in time. */
export class RingStorage {
  readonly #store: KeyStore;

  constructor(
    store: KeyStore,
    readonly name: string,
    /** The ring before its first write. */
    readonly blank: Ring,
  ) {
    this.#store = store;
  }

  read(known: Ring): Promise<Reading> {
    return this.#attempt('read', async () => {
      const found = await this.#store.read(this.name);
      if (!found) return { ring: this.blank, version: undefined };
      const ring = decode(parseDocument(found.document), this.blank, known);
      return { ring, version: found.version };
    });
  }

  /** Writes `next` if the store still holds what was read. */
  write(next: Ring, over: Reading): Promise<boolean> {
    return this.#attempt('write', () => {
      const problem = violation(over.ring, next);
      if (problem) throw new Error(`${problem}. Nothing was written.`);
      const document = JSON.parse(JSON.stringify(encode(next))) as RingDocument;
      return this.#store.write(this.name, document, over.version);
    });
  }

  async #attempt<T>(verb: string, work: () => Promise<T>): Promise<T> {
    try {
      return await withTimeLimit(work(), TIME_LIMIT);
    } catch (error) {
      throw new Error(`Cannot ${verb} the ring "${this.name}": ${messageOf(error)}`);
    }
  }
}
