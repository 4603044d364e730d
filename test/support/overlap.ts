import { outcome } from './app.js';

/** Has signature checks overlap, so that the next few go to the thread pool. */
export async function overlapChecks(jwks) {
  const [token, other] = [await jwks.sign({ sub: 'a' }), await jwks.sign({ sub: 'b' })];
  const forged = token.replace(/[^.]+$/, other.split('.')[2]);
  await Promise.all(Array.from({ length: 70 }, () => outcome(jwks.verify(forged))));
}
