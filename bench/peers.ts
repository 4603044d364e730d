// The other guards. Each checks what ours does here: signature, algorithm, expiry, issuer, audience.
import { type KeyObject, webcrypto } from 'node:crypto';
import { type CanActivate, type ExecutionContext, UnauthorizedException } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { AuthGuard } from '@nestjs/passport';
import { createVerifier } from 'fast-jwt';
import { importSPKI, jwtVerify } from 'jose';
import { exportKey } from 'nestjs-jwks-rotation';
import passport from 'passport';
import { ExtractJwt, Strategy } from 'passport-jwt';

export type BenchAlgorithm = 'HS256' | 'EdDSA' | 'ES256' | 'RS256';

export function peersFor(alg: string): string[] {
  const onJsonWebToken =
    alg === 'EdDSA' ? [] : ['@nestjs/jwt', '@nestjs/jwt KeyObject', 'passport-jwt'];
  return ['jose', 'fast-jwt', 'fast-jwt cached', ...onJsonWebToken];
}

export const RULES = { issuer: 'https://auth.example.com', audience: 'api' };

interface Request {
  headers: { authorization?: string };
  user?: unknown;
}

function guardOn(verify: (token: string) => unknown): CanActivate {
  return {
    canActivate(context: ExecutionContext) {
      const request = context.switchToHttp().getRequest<Request>();
      const [scheme, token] = request.headers.authorization?.split(' ') ?? [];
      if (scheme !== 'Bearer' || !token) throw new UnauthorizedException();
      const admit = (user: unknown): boolean => Boolean((request.user = user));
      const result = verify(token);
      return result instanceof Promise ? result.then(admit) : admit(result);
    },
  };
}

export async function peerGuards(
  alg: BenchAlgorithm,
  key: KeyObject,
): Promise<Record<string, CanActivate>> {
  const isSecret = alg === 'HS256';
  const text = isSecret ? key.export().toString() : exportKey(key, 'pem');
  const cryptoKey = isSecret
    ? await webcrypto.subtle.importKey(
        'raw',
        key.export(),
        { name: 'HMAC', hash: 'SHA-256' },
        false,
        ['verify'],
      )
    : await importSPKI(text, alg);
  const fast = (cache: number | false): CanActivate =>
    guardOn(
      createVerifier({
        key: text,
        algorithms: [alg],
        allowedIss: RULES.issuer,
        allowedAud: RULES.audience,
        cache,
      }),
    );
  const guards = {
    jose: guardOn(
      async (token) => (await jwtVerify(token, cryptoKey, { ...RULES, algorithms: [alg] })).payload,
    ),
    'fast-jwt': fast(false),
    'fast-jwt cached': fast(10_000),
  };
  // The rest stand on jsonwebtoken, which has no EdDSA.
  if (alg === 'EdDSA') return guards;

  const verifyOptions = { ...RULES, algorithms: [alg] };
  const nestJwt = (secret: string | KeyObject): CanActivate => {
    const service = new JwtService({ secret, verifyOptions });
    return guardOn((token) => service.verifyAsync(token));
  };
  const jwtFromRequest = ExtractJwt.fromAuthHeaderAsBearerToken();
  passport.use(
    new Strategy({ ...verifyOptions, jwtFromRequest, secretOrKey: text }, (user, done) =>
      done(null, user),
    ),
  );
  return {
    ...guards,
    '@nestjs/jwt': nestJwt(text),
    '@nestjs/jwt KeyObject': nestJwt(key),
    'passport-jwt': new (AuthGuard('jwt'))(),
  };
}
