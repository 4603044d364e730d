import { type Change, RingReplica } from './ring-replica.js';
import { RingStorage, type Vault } from './ring-storage.js';
import { type Policy, type Ring, SIGNING_RING } from './ring.js';
import type { Snapshot } from './snapshot.js';

/** A stored ring in the hands of a tool, which never signs for long and sets no policy. */
export class OperatedRing {
  readonly name: string;
  readonly #replica: RingReplica;

  private constructor(name: string, replica: RingReplica) {
    this.name = name;
    this.#replica = replica;
  }

  /** Undefined if the store has no such ring. `policy` serves only a ring that stores none. */
  static async open(vault: Vault, name: string, policy: Policy): Promise<OperatedRing | undefined> {
    const replica = new RingReplica(new RingStorage(vault, name, policy));
    const { version } = await replica.read();
    return version === undefined ? undefined : new OperatedRing(name, replica);
  }

  get ring(): Ring {
    return this.#replica.known;
  }

  get snapshot(): Snapshot {
    return this.#replica.snapshot;
  }

  /** Where private keys are not shared, each running process makes its own replacement. */
  change(change: Change): Promise<void> {
    return this.ring.shared ? this.#replica.update(change) : this.#replica.amend(change);
  }

  /** Seals the ring under the first master key, and changes nothing else. */
  reseal(): Promise<void> {
    return this.#replica.amend((ring) => ring, { reseal: true });
  }
}

/** Every ring in the store: those that the settings name, and those that the signing ring lists. */
export async function openAllRings(
  vault: Vault,
  settings: readonly { name: string; policy: Policy }[],
): Promise<OperatedRing[]> {
  const policies = new Map(settings.map(({ name, policy }) => [name, policy]));
  const fallback = policies.get(SIGNING_RING) as Policy;
  const signing = await OperatedRing.open(vault, SIGNING_RING, fallback);
  const names = new Set([...policies.keys(), ...(signing?.ring.rings ?? [])]);
  names.delete(SIGNING_RING);
  const others = await Promise.all(
    [...names].map((name) => OperatedRing.open(vault, name, policies.get(name) ?? fallback)),
  );
  return [signing, ...others].filter((ring) => ring !== undefined);
}
