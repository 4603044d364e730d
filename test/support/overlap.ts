import { outcome } from './app.js';
import { skipPauses } from './clock.js';

/** Has signature checks overlap, so that the next few go to the thread pool. */
export async function overlapChecks(jwks) {
  const [token, other] = [await jwks.sign({ sub: 'a' }), await jwks.sign({ sub: 'b' })];
  const forged = token.replace(/[^.]+$/, other.split('.')[2]);
  const keepPauses = skipPauses();
  await Promise.all([forged, forged].map((each) => outcome(jwks.verify(each))));
  keepPauses();
}
