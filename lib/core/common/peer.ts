import { codeOf } from './log.js';

/**
 * What to throw when an optional peer does not load: if it is missing, how to install it.
 *
 * Each peer is loaded by its own `try { await import('name') } catch`. A bundler passes over a
 * missing package only in that form, so the `try` cannot move into a helper.
 */
export function peerError(packages: string, error: unknown): unknown {
  if (!codeOf(error)?.endsWith('MODULE_NOT_FOUND')) return error;
  return new Error(`a package that this needs is missing. Run: npm install ${packages}`);
}

/** Makes a value on first use and keeps it. A failure is not kept. */
export function lazily<T>(make: () => Promise<T>): () => Promise<T> {
  let made: Promise<T> | undefined;
  return () =>
    (made ??= make().catch((error: unknown) => {
      made = undefined;
      throw error;
    }));
}
