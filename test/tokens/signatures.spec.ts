import { outcome, startApp } from '../support/app.js';
import { ALGORITHMS } from '../support/tokens.js';

async function startRing(algorithm) {
  const guard = { cache: false as const };
  if (!algorithm.startsWith('HS')) return (await startApp({ algorithm, guard })).jwks;
  const { tokens } = await startApp({ secrets: { algorithm }, guard });
  const keyId = 'access_token';
  return {
    sign: (payload) => tokens.signToken({ keyId, payload }),
    verify: (token) => tokens.verifyToken({ keyId, token }),
  };
}

test.each([...ALGORITHMS, 'HS256', 'HS384', 'HS512'])(
  '%s refuses each damaged signature, with good tokens checked before, beside and after it',
  async (algorithm) => {
    const ring = await startRing(algorithm);
    const [good, other] = [await ring.sign({ sub: 'a' }), await ring.sign({ sub: 'b' })];
    const signed = other.slice(0, other.lastIndexOf('.') + 1);
    const [stolen, own] = [good, other].map((token) =>
      Buffer.from(token.split('.')[2], 'base64url'),
    );
    const forged = [
      stolen,
      Buffer.alloc(0),
      own.subarray(1),
      own.subarray(0, -1),
      Buffer.concat([own, Buffer.of(0)]),
      Buffer.concat([own.subarray(0, -1), Buffer.of(own.at(-1) ^ 1)]),
      Buffer.alloc(own.length),
      Buffer.alloc(own.length, 0xff),
    ].map((signature) => signed + signature.toString('base64url'));

    const tokens = forged.flatMap((token) => [good, token, other]);
    expect(await Promise.all(tokens.map((token) => outcome(ring.verify(token))))).toEqual(
      forged.flatMap(() => ['valid', 'INVALID_TOKEN', 'valid']),
    );
  },
);
