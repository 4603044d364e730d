// The measures that call the services in this process.
import { execFile } from 'node:child_process';
import { createSecretKey, type KeyObject, webcrypto } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { SignJWT } from 'jose';
import jwt from 'jsonwebtoken';
import { generateKeyPair, generateSecret, JwksService, TokenService } from 'nestjs-jwks-rotation';
import { inFolder, keyId, start } from './app.js';
import { heapUsed } from './heap.js';
import { type BenchAlgorithm, RULES } from './peers.js';
import { against, type Figure, mapValues, type Part, ratesOf, ratios } from './report.js';
import { callRate, interleave, median, type Samples } from './statistics.js';

const run = promisify(execFile);
const payload = { sub: 'user-1', roles: ['member'] };

export const rates = (calls: Record<string, () => unknown>): Promise<Samples> =>
  interleave(
    mapValues(calls, (call) => () => callRate(call)),
    11,
  );

async function signRates(alg: BenchAlgorithm): Promise<Samples> {
  const app = await start(alg === 'HS256' ? {} : { algorithm: alg });
  const [jwks, tokens] = [app.get(JwksService), app.get(TokenService)];
  const key: KeyObject =
    alg === 'HS256'
      ? createSecretKey(generateSecret(), 'utf8')
      : (await generateKeyPair(alg)).privateKey;
  const cryptoKey =
    alg === 'HS256'
      ? await webcrypto.subtle.importKey(
          'raw',
          key.export(),
          { name: 'HMAC', hash: 'SHA-256' },
          false,
          ['sign'],
        )
      : jwks.privateKey;
  const { kid } = jwks;
  return rates({
    ours: () => (alg === 'HS256' ? tokens.signToken({ keyId, payload }) : jwks.sign(payload)),
    jose: () =>
      new SignJWT(payload)
        .setProtectedHeader({ alg, kid })
        .setIssuer(RULES.issuer)
        .setAudience(RULES.audience)
        .setIssuedAt()
        .setExpirationTime('15m')
        .sign(cryptoKey),
    ...(alg !== 'EdDSA' && {
      jsonwebtoken: () =>
        jwt.sign(payload, key, { ...RULES, algorithm: alg, keyid: kid, expiresIn: 900 }),
    }),
  });
}

export async function signing(): Promise<Part> {
  const cases: Record<string, Samples> = {};
  for (const alg of ['HS256', 'EdDSA', 'ES256', 'RS256'] as const) {
    cases[alg] = await signRates(alg);
  }
  const values = mapValues(cases, (samples) => against(samples, Object.keys(samples).slice(1)));
  return {
    figures: [ratios('`sign` / faster of jose and jsonwebtoken', values, 0.9)],
    tables: { 'Signing, calls/s': ratesOf(cases) },
  };
}

export async function ringSize(): Promise<Part> {
  const verifierWith = async (keys: number, cache: number | false): Promise<() => unknown> => {
    const jwks = (await start({ guard: { cache } })).get(JwksService);
    const token = await jwks.sign(payload);
    while (jwks.listKeys().length < keys) await jwks.rotateKeys();
    return () => jwks.verify(token);
  };
  const measure = async (cache: number | false): Promise<number> =>
    against(
      await rates({ ours: await verifierWith(100, cache), two: await verifierWith(2, cache) }),
      ['two'],
    );
  const values = { cached: await measure(10), uncached: await measure(false) };
  return { figures: [ratios('Verifying with 100 keys / with 2', values, 0.95)] };
}

/** `padding` is the length of the message that each token is cut from, as a guard would cut it. */
async function heapFigure(measure: string, count: number, padding = 0): Promise<Figure> {
  const tokens = (await start({})).get(TokenService);
  const before = heapUsed();
  for (let user = 0; user < count; user++) {
    const token = await tokens.signToken({ keyId, payload: { ...payload, sub: `user-${user}` } });
    await tokens.verifyToken({ keyId, token: token.padStart(padding).trim() });
  }
  const growth = (heapUsed() - before) / 1e6;
  // Used after the measurement, so that the cache cannot have been collected before it.
  await tokens.signToken({ keyId, payload });
  return { measure, goal: '< 32 MB', result: `${growth.toFixed(1)} MB`, holds: growth < 32 };
}

export async function heap(): Promise<Part> {
  return {
    figures: [
      await heapFigure('Heap growth after 1,000,000 tokens', 1_000_000),
      await heapFigure('Heap growth after 20,000 tokens, each padded to 16 KiB', 20_000, 16_384),
    ],
  };
}

export async function startUp(): Promise<Part> {
  const script = fileURLToPath(new URL('start-up.js', import.meta.url));
  const loaded = new Set<string>();
  const time = async (mode: string): Promise<number> => {
    const { stdout } = await inFolder((folder) => run(process.execPath, [script, mode, folder]));
    const [milliseconds, ...peers] = stdout.trim().split(' ');
    for (const peer of peers) loaded.add(peer);
    return Number(milliseconds);
  };
  const { bare = [], ours = [] } = await interleave(
    { bare: () => time('bare'), ours: () => time('ours') },
    11,
  );
  await time('list');
  const added = median(ours.map((value, round) => value - (bare[round] ?? NaN)));
  const result = `${Math.round(added)} ms on ${Math.round(median(bare))} ms; optional peers loaded: ${[...loaded].join(', ') || 'none'}`;
  return {
    figures: [
      {
        measure: 'Start-up added, on an empty folder',
        goal: '< 150 ms',
        result,
        holds: added < 150 && loaded.size === 0,
      },
    ],
  };
}
