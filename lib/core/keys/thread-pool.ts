// Checks and makes signatures on Node's thread pool, without depending on it. The pool has four threads,
// and a disk that hangs or a burst of password hashes can hold them all.
import { sign, type SignKeyObjectInput, verify, type VerifyKeyObjectInput } from 'node:crypto';
import { performance } from 'node:perf_hooks';

/** Milliseconds that a check waits for the pool before the event loop does it. */
const PATIENCE = 100;
/** Milliseconds for which checks may follow each other in place. */
const STRETCH = 50;

/** Checks that the pool is late with. Until it has answered them, it gets no more. */
let overdue = 0;
/** Checks that the pool has. */
let running = 0;
/** Checks since one found another running. */
let alone = 0;
let handedOverAt = 0;

/**
 * Whether the next check should go to the pool, which pays only while checks overlap. Those made in
 * place cannot overlap, so now and then one is handed over to find out.
 */
export function isPoolWorthIt(): boolean {
  alone = running > 0 ? 0 : alone + 1;
  return alone < 8 || Math.abs(performance.now() - handedOverAt) > STRETCH;
}

async function aside<T>(
  onPool: (done: (error: Error | null, result: T) => void) => void,
  here: () => T,
): Promise<T> {
  if (overdue > 0) return here();
  return await new Promise((resolve, reject) => {
    let isLate = false;
    onPool((error, result) => {
      clearTimeout(timer);
      running--;
      if (isLate) overdue--;
      else if (error) reject(error);
      else resolve(result);
    });
    running++;
    handedOverAt = performance.now();
    const timer = setTimeout(() => {
      isLate = true;
      overdue++;
      resolve(aside(onPool, here));
    }, PATIENCE);
  });
}

export function verifyAside(
  hash: string | null,
  data: Buffer,
  key: VerifyKeyObjectInput,
  signature: Buffer,
): Promise<boolean> {
  return aside(
    (done) => verify(hash, data, key, signature, done),
    () => verify(hash, data, key, signature),
  );
}

export function signAside(
  hash: string | null,
  data: Buffer,
  key: SignKeyObjectInput,
): Promise<Buffer> {
  return aside<Buffer>(
    (done) => sign(hash, data, key, done),
    () => sign(hash, data, key),
  );
}
