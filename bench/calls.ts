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
import { issue } from './issuer.js';
import { type BenchAlgorithm, peerVerifiers, RULES, type Verify } from './peers.js';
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

async function verifyRates(alg: BenchAlgorithm, folder: string): Promise<Samples> {
  const { keys, tokens } = await issue(folder, alg);
  const app = await start(keys.options);
  const [jwks, secrets] = [app.get(JwksService), app.get(TokenService)];
  const ours: Verify = (token) =>
    alg === 'HS256' ? secrets.verifyToken({ keyId, token }) : jwks.verify(token);
  const { 'fast-jwt cached': cached, ...peers } = await peerVerifiers(alg, keys.key);
  // A full cache costs most, since each new token pushes one out.
  for (const token of tokens) await ours(token);
  const inTurn =
    (verify: Verify, next = 0): (() => unknown) =>
    () =>
      verify(tokens[next++ % tokens.length] as string);
  return rates(mapValues({ ours, ...peers }, (verify) => inTurn(verify))).finally(() =>
    app.close(),
  );
}

async function againstPeers(
  measure: (alg: BenchAlgorithm) => Promise<Samples>,
  [figure, table]: [string, string],
  least: number,
): Promise<Part> {
  const cases: Record<string, Samples> = {};
  for (const alg of ['HS256', 'EdDSA', 'ES256', 'RS256'] as const) cases[alg] = await measure(alg);
  const values = mapValues(cases, (samples) => against(samples, Object.keys(samples).slice(1)));
  return { figures: [ratios(figure, values, least)], tables: { [table]: ratesOf(cases) } };
}

export const signing = (): Promise<Part> =>
  againstPeers(signRates, ['`sign` / faster of jose and jsonwebtoken', 'Signing, calls/s'], 0.9);

export const verifying = (): Promise<Part> =>
  againstPeers(
    (alg) => inFolder((folder) => verifyRates(alg, folder)),
    ['First-seen token, one call at a time / fastest peer', 'Verifying first-seen tokens, calls/s'],
    0.95,
  );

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
    31,
  );
  await time('list');
  const added = median(ours.map((value, round) => value - (bare[round] ?? NaN)));
  const share = added / median(bare);
  const result = `${Math.round(added)} ms on ${Math.round(median(bare))} ms, or ${(Math.ceil(100 * share) / 100).toFixed(2)}; optional peers loaded: ${[...loaded].join(', ') || 'none'}`;
  return {
    figures: [
      {
        measure: 'Start-up added, on an empty folder',
        goal: '≤ 0.12',
        result,
        holds: share <= 0.12 && loaded.size === 0,
      },
    ],
  };
}
