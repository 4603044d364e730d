// What a token costs on the usual ring, and on one with 10 times as many keys.
import { Module } from '@nestjs/common';
import { SignJWT } from 'jose';
import { generateKeyPair, JwksService } from 'nestjs-jwks-rotation';
import { RotatingJwtService } from 'nestjs-jwks-rotation/jwt';
import { start } from './app.js';
import { rates } from './calls.js';
import { RULES } from './peers.js';
import { against, mapValues, type Part, ratios } from './report.js';
import { interleave, median } from './statistics.js';

/** The default schedule keeps four keys, and publishes the next. */
const USUAL = 5;

@Module({ providers: [RotatingJwtService] })
class Host {}

interface Measures {
  readonly calls: Record<string, () => void>;
  /** Milliseconds of CPU for the read of the store that junk causes. */
  readonly reload: () => Promise<number>;
}

function tokenBy(key: Parameters<SignJWT['sign']>[0], kid?: string): Promise<string> {
  return new SignJWT({ iss: RULES.issuer, aud: RULES.audience })
    .setProtectedHeader({ alg: 'EdDSA', kid })
    .setIssuedAt()
    .sign(key);
}

async function measuresWith(keys: number): Promise<Measures> {
  const app = await start({ guard: { cache: false } }, { module: Host });
  const [jwks, jwt] = [app.get(JwksService), app.get(RotatingJwtService)];
  const oldest = await jwks.sign({});
  while (jwks.listKeys().length < keys) await jwks.rotateKeys();
  const { privateKey: stranger } = await generateKeyPair();
  const unknown = await tokenBy(stranger, 'unknown');
  const tokens = {
    valid: oldest,
    'valid with no `kid`': await tokenBy(jwks.privateKey),
    forged: await tokenBy(stranger, jwks.kid),
    'unknown `kid`': unknown,
    'junk with no `kid`': await tokenBy(stranger),
  };
  // The synchronous call, since the other would time junk's wait for the store.
  const passes = (token: string): boolean => {
    try {
      return Boolean(jwt.verify(token));
    } catch {
      return false;
    }
  };
  return {
    calls: mapValues(tokens, (token, label) => () => {
      if (passes(token) !== label.startsWith('valid')) throw new Error(`Wrong answer: ${label}.`);
    }),
    reload: async () => {
      const before = process.cpuUsage();
      await jwks.verify(unknown).catch(() => undefined);
      const { user, system } = process.cpuUsage(before);
      return (user + system) / 1000;
    },
  };
}

export async function ringGrowth(): Promise<Part> {
  const [large, usual] = [await measuresWith(10 * USUAL), await measuresWith(USUAL)];
  const values: Record<string, number> = {};
  for (const [label, ours] of Object.entries(large.calls)) {
    const samples = await rates({ ours, usual: usual.calls[label] as typeof ours });
    values[label] = against(samples, ['usual']);
  }
  const reloads = await interleave({ large: large.reload, usual: usual.reload }, 11);
  const times = Object.values(reloads).map((samples) => median(samples).toFixed(1));
  return {
    figures: [
      // Junk with no kid costs 8 checks on any large ring, and 5 on the usual one.
      ratios(`Tokens a second with ${10 * USUAL} keys / with ${USUAL}`, values, 0.55),
      {
        measure: `CPU for a read of the store, with ${10 * USUAL} keys and with ${USUAL}`,
        result: `${times.join(' and ')} ms`,
      },
    ],
  };
}
