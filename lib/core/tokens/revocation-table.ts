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

const isOfUser = (id: string): boolean => id.startsWith('s:');

/** The ids whose hash starts with one character. */
interface Part {
  readonly entries: Map<string, Packed>;
  /** A bit for the next three characters of each. Most ids that are absent then cost no search. */
  readonly seen: Uint8Array;
}

const SEEN_BITS = 2 ** 18;

const bitOf = (id: string): number =>
  (id.charCodeAt(3) * 5329 + id.charCodeAt(4) * 73 + id.charCodeAt(5)) % SEEN_BITS;
const mayHave = ({ seen }: Part, bit: number): boolean =>
  !!((seen[bit >> 3] ?? 0) & (1 << (bit & 7)));

function markSeen({ seen }: Part, bit: number): void {
  seen[bit >> 3] = (seen[bit >> 3] ?? 0) | (1 << (bit & 7));
}

/** Holds a million revocations in little memory, and in parts, so that no step takes long. */
export class RevocationTable {
  readonly #parts = new Map<number, Part>();

  get isEmpty(): boolean {
    return this.#parts.size === 0;
  }

  get(id: string): Revocation | undefined {
    const part = this.#parts.get(id.charCodeAt(2));
    const packed = part && mayHave(part, bitOf(id)) ? part.entries.get(id) : undefined;
    return packed === undefined ? undefined : unpack(id, packed);
  }

  covers({ id, at, until }: Revocation): boolean {
    const known = this.get(id);
    return known !== undefined && known.until >= until && (known.at >= at || !isOfUser(id));
  }

  add({ id, at, until }: Revocation): void {
    const known = this.get(id);
    const part = this.#parts.get(id.charCodeAt(2)) ?? {
      entries: new Map<string, Packed>(),
      seen: new Uint8Array(SEEN_BITS / 8),
    };
    this.#parts.set(id.charCodeAt(2), part);
    const minutes = Math.ceil(Math.max(until, known?.until ?? 0) / MINUTE);
    const packed = isOfUser(id) ? { at: Math.max(at, known?.at ?? 0), minutes } : minutes;
    part.entries.set(detached(id), packed);
    markSeen(part, bitOf(id));
  }

  delete(id: string): void {
    const entries = this.#parts.get(id.charCodeAt(2))?.entries;
    if (entries?.delete(id) && entries.size === 0) this.#parts.delete(id.charCodeAt(2));
  }

  /** Up to `count` of them, from any part, so that instances which all write back pick different ones. */
  some(count: number): Revocation[] {
    const found: Revocation[] = [];
    const parts = [...this.#parts.values()];
    for (const [id, packed] of parts[Math.floor(Math.random() * parts.length)]?.entries ?? []) {
      if (found.push(unpack(id, packed)) === count) break;
    }
    return found;
  }

  /** Yields after each part. */
  *forgetExpired(now: number): Iterable<void> {
    for (const part of this.#parts.values()) {
      part.seen.fill(0);
      for (const [id, packed] of part.entries) {
        if ((typeof packed === 'number' ? packed : packed.minutes) * MINUTE <= now) this.delete(id);
        else markSeen(part, bitOf(id));
      }
      yield;
    }
  }
}
