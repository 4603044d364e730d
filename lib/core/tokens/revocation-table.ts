import { detached } from '../common/text.js';

export interface Revocation {
  readonly id: string;
  /** When it was made. Only a user's revocation needs that, and the others keep 0. */
  readonly at: number;
  readonly until: number;
}

const MINUTE = 60_000;

/** `until` in whole minutes, which V8 stores in place, and for a user also `at`. */
type Packed = number | { readonly at: number; readonly minutes: number };

function unpack(id: string, packed: Packed): Revocation {
  return typeof packed === 'number'
    ? { id, at: 0, until: packed * MINUTE }
    : { id, at: packed.at, until: packed.minutes * MINUTE };
}

/** Holds a million revocations in little memory, and in parts, so that no step takes long. */
export class RevocationTable {
  /** By the first character of the hash. */
  readonly #parts = new Map<number, Map<string, Packed>>();

  get isEmpty(): boolean {
    return this.#parts.size === 0;
  }

  get(id: string): Revocation | undefined {
    const packed = this.#parts.get(id.charCodeAt(2))?.get(id);
    return packed === undefined ? undefined : unpack(id, packed);
  }

  covers({ id, at, until }: Revocation): boolean {
    const known = this.get(id);
    return known !== undefined && known.until >= until && (known.at >= at || !isOfUser(id));
  }

  add({ id, at, until }: Revocation): void {
    const known = this.get(id);
    const part = this.#parts.get(id.charCodeAt(2)) ?? new Map<string, Packed>();
    this.#parts.set(id.charCodeAt(2), part);
    const minutes = Math.ceil(Math.max(until, known?.until ?? 0) / MINUTE);
    part.set(detached(id), isOfUser(id) ? { at: Math.max(at, known?.at ?? 0), minutes } : minutes);
  }

  delete(id: string): void {
    const part = this.#parts.get(id.charCodeAt(2));
    if (part?.delete(id) && part.size === 0) this.#parts.delete(id.charCodeAt(2));
  }

  /** Up to `count` of them, from any part, so that instances which all write back pick different ones. */
  some(count: number): Revocation[] {
    const found: Revocation[] = [];
    const parts = [...this.#parts.values()];
    for (const [id, packed] of parts[Math.floor(Math.random() * parts.length)] ?? []) {
      if (found.push(unpack(id, packed)) === count) break;
    }
    return found;
  }

  /** Yields after each part. */
  *forgetExpired(now: number): Iterable<void> {
    for (const part of this.#parts.values()) {
      for (const [id, packed] of part) {
        if ((typeof packed === 'number' ? packed : packed.minutes) * MINUTE <= now) this.delete(id);
      }
      yield;
    }
  }
}

const isOfUser = (id: string): boolean => id.startsWith('s:');
