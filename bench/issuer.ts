// Signs the tokens in the load's process, so that no contender's process does work that another's does not.
import { createPublicKey, randomBytes } from 'node:crypto';
import type { INestApplicationContext } from '@nestjs/common';
import {
  exportKey,
  type JwksModuleOptions,
  JwksService,
  SecretService,
  TokenService,
} from 'nestjs-jwks-rotation';
import { RefreshModule, RevocationService } from 'nestjs-jwks-rotation/refresh';
import { keyId, start } from './app.js';
import { type BenchAlgorithm, RULES } from './peers.js';

/** More than the 10,000 that either cache holds, so that going round them never hits. */
const TOKENS = 10_500;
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

async function revoke(app: INestApplicationContext, count: number): Promise<void> {
  const [tokens, revocation] = [app.get(TokenService), app.get(RevocationService)];
  const revokeOne = async (): Promise<void> =>
    revocation.revokeToken(await tokens.signToken({ keyId, payload: {} }));
  for (let done = 0; done < count; done += 50) {
    await Promise.all(Array.from({ length: 50 }, revokeOne));
  }
}

/** With `revoked`, the app has `RefreshModule`, and that many other tokens are revoked. */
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
  if (revoked) await revoke(app, revoked);

  const jwks = app.get(JwksService);
  const tokens: string[] = [];
  for (let user = 0; user < count; user++) {
    const payload = { sub: `user-${user}`, roles: ['member'] };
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
  return { keys: { alg, key, options, hasRevocation }, tokens };
}
