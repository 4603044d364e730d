// The other guards. Each checks what ours does here: signature, algorithm, expiry, issuer, audience.
import type { KeyObject } from 'node:crypto';
import { type CanActivate, type ExecutionContext, UnauthorizedException } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { createVerifier } from 'fast-jwt';
import { importSPKI, jwtVerify } from 'jose';
import { exportKey } from 'nestjs-jwks-rotation';

export type BenchAlgorithm = 'HS256' | 'EdDSA' | 'ES256' | 'RS256';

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
  const guards = { 'fast-jwt': fast(false), 'fast-jwt cached': fast(10_000) };
  if (isSecret) {
    const service = new JwtService({
      secret: text,
      verifyOptions: { ...RULES, algorithms: [alg] },
    });
    return { ...guards, '@nestjs/jwt': guardOn((token) => service.verifyAsync(token)) };
  }
  const cryptoKey = await importSPKI(text, alg);
  const options = { ...RULES, algorithms: [alg] };
  return {
    ...guards,
    jose: guardOn(async (token) => (await jwtVerify(token, cryptoKey, options)).payload),
  };
}
