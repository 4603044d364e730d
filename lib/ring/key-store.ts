/**
 * A ring as a store holds it: plain JSON. A store gives back every member that it was given, known
 * or not, in any order. docs/stores.md describes the format.
 */
export interface RingDocument {
  readonly version?: number;
  readonly keys: readonly Readonly<Record<string, unknown>>[];
  readonly [member: string]: unknown;
}

/** Where rings live. A failure is thrown, and never reported as a missing ring or a lost race. */
export interface KeyStore {
  /**
   * The most that the store may hold without a master key. Default: `'secrets'`, as files do.
   * `'private keys'` is for a service that guards secrets itself.
   */
  readonly holdsUnsealed?: 'public keys' | 'secrets' | 'private keys';
  /** The ring and an opaque version, or undefined if the ring was never written. */
  read(ring: string): Promise<{ document: RingDocument; version: string } | undefined>;
  /** Writes in one step if the version is unchanged (undefined: if absent). False: lost the race. */
  write(
    ring: string,
    document: RingDocument,
    expectedVersion: string | undefined,
  ): Promise<boolean>;
  /** Calls back when a ring may have changed, and returns a function that stops it. */
  watch?(onChange: (ring: string) => void): () => void;
  /** Called when the app shuts down. */
  close?(): Promise<void>;
}
