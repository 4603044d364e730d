import type { KeyObject } from 'node:crypto';
import { list, section, text } from '../../core/common/parse.js';
import type { Keyring } from '../../core/keyring.js';
import { type Algorithm, ALGORITHMS } from '../../core/keys/algorithms.js';
import { parseToken } from '../../core/tokens/compact.js';
import { JwksService } from '../../nest/jwks/jwks.service.js';

type Done = (error: unknown, key?: string | Buffer) => void;

const providerOptions = section({ accept: list(text) });

/** passport-jwt verifies with jsonwebtoken, which knows only these. */
function fitsPassport(alg: Algorithm): boolean {
  return /^(secret|RSA|P-\d+)$/.test(ALGORITHMS[alg].family);
}

function checkAlgorithms(keyring: Keyring, accept: readonly string[]): void {
  for (const { name, policy } of keyring.settings.rings.filter(({ name }) =>
    accept.includes(name),
  )) {
    if (!fitsPassport(policy.algorithm)) {
      throw new Error(
        `passport-jwt cannot verify ${policy.algorithm}. ` +
          "Set algorithm to 'ES256' or 'RS256', or use JwtAuthGuard.",
      );
    }
    const keys = keyring.trusts([name], 'accept').flatMap(({ source }) => source.keys.all);
    const unfit = keys.find((key) => !key.algorithms.some(fitsPassport));
    if (unfit) {
      keyring.log.warn(`passport-jwt will refuse tokens from the earlier ${unfit.alg ?? ''} keys.`);
    }
  }
}

/**
 * A `secretOrKeyProvider` for passport-jwt. It trusts the rings of `guard.accept`, or of `accept`,
 * and refuses what the guard does. The strategy checks times and its own options.
 */
export function passportSecretProvider(
  jwks: JwksService,
  options: { accept?: string[] } = {},
): (request: unknown, token: string, done: Done) => void {
  const keyring = JwksService.keyringOf(jwks, 'passportSecretProvider');
  const { accept = keyring.settings.guard.accept } = providerOptions(
    options,
    'passportSecretProvider',
  );
  const trusted = keyring.trusts(accept, 'accept');
  checkAlgorithms(keyring, accept);

  const keyFor = async (token: string): Promise<KeyObject | undefined> => {
    const rules = { ignoreExpiration: true, ignoreNotBefore: true };
    const { key } = await keyring.verifier.verify(token, trusted, rules, keyring.settings.guard);
    if (key.key.type === 'public') return key.key;
    const { alg, signedData, signature } = parseToken(token);
    return key.formThatVerifies(alg, signedData, signature);
  };
  return (_request, token, done) => {
    // The types of passport-jwt leave out KeyObject, which it takes and which is far faster.
    keyFor(token).then((key) => done(null, key as unknown as Buffer), done);
  };
}
