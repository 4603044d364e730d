// Checks signatures on Node's thread pool, without depending on it. The pool has four threads,
// and a disk that hangs or a burst of password hashes can hold them all.
import { verify, type VerifyKeyObjectInput } from 'node:crypto';

/** Milliseconds that a check waits for the pool before the event loop does it. */
const PATIENCE = 100;

/** Checks that the pool is late with. Until it has answered them, it gets no more. */
let overdue = 0;

export async function verifyAside(
  hash: string | null,
  data: Buffer,
  key: VerifyKeyObjectInput,
  signature: Buffer,
): Promise<boolean> {
  if (overdue > 0) return verify(hash, data, key, signature);
  return await new Promise((resolve, reject) => {
    let isLate = false;
    verify(hash, data, key, signature, (error, isValid) => {
      clearTimeout(timer);
      if (isLate) overdue--;
      else if (error) reject(error);
      else resolve(isValid);
    });
    const timer = setTimeout(() => {
      isLate = true;
      overdue++;
      resolve(verifyAside(hash, data, key, signature));
    }, PATIENCE);
  });
}
