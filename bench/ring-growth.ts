// What a token costs on the usual ring, and on one with 10 times as many keys.
import { SignJWT } from 'jose';
import { generateKeyPair, JwksService } from 'nestjs-jwks-rotation';
import { start } from './app.js';
import { RULES } from './peers.js';
import { against, type Part, ratios } from './report.js';
import { interleave } from './statistics.js';

/** The default schedule keeps four keys, and publishes the next. */
const USUAL = 5;
const BURST = 200;

type Signing = Parameters<SignJWT['sign']>[0];

function tokenBy(key: Signing, kid?: string): Promise<string> {
  return new SignJWT({ iss: RULES.issuer, aud: RULES.audience })
    .setProtectedHeader({ alg: 'EdDSA', kid })
    .setIssuedAt()
    .sign(key);
}

/** Calls for a second of CPU, on all threads. A clock would time junk's wait for the store. */
async function cpuRate(jwks: JwksService, token: string, isValid: boolean): Promise<number> {
  const before = process.cpuUsage();
  const calls = Array.from({ length: BURST }, () => jwks.verify(token));
  const results = await Promise.allSettled(calls);
  const { user, system } = process.cpuUsage(before);
  if (results.some(({ status }) => (status === 'fulfilled') !== isValid)) {
    throw new Error('A token got the wrong answer.');
  }
  return (1e6 * BURST) / (user + system);
}

async function measuresWith(keys: number): Promise<Record<string, () => Promise<number>>> {
  const jwks = (await start({ guard: { cache: false } })).get(JwksService);
  const oldest = await jwks.sign({});
  while (jwks.listKeys().length < keys) await jwks.rotateKeys();
  const noKid = await tokenBy(jwks.privateKey);
  const { privateKey: stranger } = await generateKeyPair();
  const [forged, unknown, junk] = [
    await tokenBy(stranger, jwks.kid),
    await tokenBy(stranger, 'unknown'),
    await tokenBy(stranger),
  ];
  return {
    valid: () => cpuRate(jwks, oldest, true),
    'valid with no `kid`': () => cpuRate(jwks, noKid, true),
    forged: () => cpuRate(jwks, forged, false),
    'unknown `kid`': () => cpuRate(jwks, unknown, false),
    'junk with no `kid`': () => cpuRate(jwks, junk, false),
  };
}

async function compare(keys: number, fewer: number): Promise<Record<string, number>> {
  const [large, small] = [await measuresWith(keys), await measuresWith(fewer)];
  const values: Record<string, number> = {};
  for (const [label, ours] of Object.entries(large)) {
    const samples = await interleave({ ours, fewer: small[label] as typeof ours }, 11);
    values[label] = against(samples, ['fewer']);
  }
  return values;
}

export async function ringGrowth(): Promise<Part> {
  const measure = `Tokens for a second of CPU, with ${10 * USUAL} keys / with ${USUAL}`;
  // Junk with no kid costs 8 checks on any large ring, and 5 on the usual one.
  return { figures: [ratios(measure, await compare(10 * USUAL, USUAL), 0.5)] };
}
