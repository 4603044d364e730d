import { performance } from 'node:perf_hooks';
import { jest } from '@jest/globals';
import { onCleanUp, outcome, startApp } from '../../support/app.js';
import { overlapChecks } from '../../support/overlap.js';
import { ALGORITHMS } from '../../support/tokens.js';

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
    const expected = forged.flatMap(() => ['valid', 'INVALID_TOKEN', 'valid']);
    // One at a time they are checked in place, and when they overlap on the thread pool.
    const clock = jest.spyOn(performance, 'now').mockReturnValue(performance.now());
    onCleanUp(() => clock.mockRestore());
    for (let count = 0; count < 8; count++) await ring.verify(good);
    const inPlace = [];
    for (const token of tokens) inPlace.push(await outcome(ring.verify(token)));
    expect(inPlace).toEqual(expected);
    clock.mockRestore();
    await overlapChecks(ring);
    expect(await Promise.all(tokens.map((token) => outcome(ring.verify(token))))).toEqual(expected);
  },
);

// Their signatures end in a group of 3, 4 and 2 characters.
test.each(['HS256', 'HS384', 'HS512'])(
  'every ending of an %s signature passes in one spelling only',
  async (algorithm) => {
    const ring = await startRing(algorithm);
    const alphabet = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
    const byEnding = new Map();
    const endings = { HS256: 16, HS384: 64, HS512: 4 }[algorithm];
    for (let count = 0; byEnding.size < endings; count++) {
      const token = await ring.sign({ count });
      byEnding.set(token.at(-1), token);
    }
    for (const token of byEnding.values()) {
      const spellings = [...alphabet].flatMap((last) => [token.slice(0, -1) + last, token + last]);
      const results = await Promise.all(spellings.map((each) => outcome(ring.verify(each))));
      expect(spellings.filter((_, index) => results[index] === 'valid')).toEqual([token]);
    }
  },
);
