// Signs the tokens in the load's process, so that no contender's process does work that another's does not.
import { createPublicKey, randomBytes, randomUUID } from 'node:crypto';
import { appendFile, mkdir } from 'node:fs/promises';
import {
  exportKey,
  type JwksModuleOptions,
  JwksService,
  SecretService,
  TokenService,
} from 'nestjs-jwks-rotation';
import { RefreshModule } from 'nestjs-jwks-rotation/refresh';
import { keyId, start } from './app.js';
import { entryOf, inBatches } from './databases.js';
import { type BenchAlgorithm, RULES } from './peers.js';

/** More than the 10,000 that either cache holds, so that going round them never hits. */
const TOKENS = 10_500;
const DAY = 86_400_000;
/** How many of them return in turn. */
export const RETURNING = 1000;

/** What a server needs in order to verify the tokens. */
export interface Keys {
  readonly alg: BenchAlgorithm;
  /** For a peer: the secret, or the public key as PEM. */
  readonly key: string;
  /** For us: they make the server a replica of the issuer. */
  readonly options: JwksModuleOptions;
  readonly hasRevocation: boolean;
}

export interface Issued {
  readonly keys: Keys;
  readonly tokens: string[];
}

/** Writes the log's file directly, since a million calls would each wait for the disk. */
async function revoke(folder: string, count: number): Promise<void> {
  const until = Date.now() + DAY;
  await mkdir(`${folder}/state/log`, { recursive: true });
  await inBatches(0, count, (numbers) =>
    appendFile(
      `${folder}/state/log/${Math.ceil(until / DAY)}.log`,
      numbers.map((number) => `${entryOf(number, until)}\n`).join(''),
    ),
  );
}

/** With `revoked`, the app has `RefreshModule`, and that many other logins, tokens and users are revoked. */
export async function issue(
  folder: string,
  alg: BenchAlgorithm,
  {
    count = TOKENS,
    revoked,
    modulusLength,
  }: { count?: number; revoked?: number; modulusLength?: number } = {},
): Promise<Issued> {
  const options: JwksModuleOptions = {
    store: `file:${folder}`,
    masterKey: randomBytes(32).toString('hex'),
    tokens: { ...RULES, expiresIn: '1h' },
    ...(alg === 'HS256' ? { guard: { accept: [keyId] } } : { algorithm: alg, modulusLength }),
  };
  const hasRevocation = revoked !== undefined;
  const app = await start(options, ...(hasRevocation ? [RefreshModule.forRoot()] : []));

  const jwks = app.get(JwksService);
  const tokens: string[] = [];
  for (let user = 0; user < count; user++) {
    // A login's token has a sid, which is one more thing to look up.
    const sid = hasRevocation ? randomUUID() : undefined;
    const payload = { sub: `user-${user}`, roles: ['member'], sid };
    tokens.push(
      await (alg === 'HS256'
        ? app.get(TokenService).signToken({ keyId, payload })
        : jwks.sign(payload)),
    );
  }
  const key =
    alg === 'HS256'
      ? app.get(SecretService).getCurrent(keyId)
      : exportKey(createPublicKey({ key: { ...jwks.jwks.keys[0] }, format: 'jwk' }), 'pem');
  await app.close();
  if (revoked) await revoke(folder, revoked);
  return { keys: { alg, key, options, hasRevocation }, tokens };
}
