// The other guards. Each checks what ours does here: signature, algorithm, expiry, issuer, audience.
import { type CanActivate, type ExecutionContext, UnauthorizedException } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { createVerifier } from 'fast-jwt';
import { importSPKI, jwtVerify } from 'jose';

export type BenchAlgorithm = 'HS256' | 'EdDSA' | 'ES256' | 'RS256';

export const RULES = { issuer: 'https://auth.example.com', audience: 'api' };

interface Request {
  headers: { authorization?: string };
  user?: unknown;
}

export type Verify = (token: string) => unknown;

export function guardOn(verify: Verify): CanActivate {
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

/** `text` is the secret, or the public key as PEM. */
export async function peerVerifiers(
  alg: BenchAlgorithm,
  text: string,
): Promise<Record<string, Verify>> {
  const fast = (cache: number | false): Verify =>
    createVerifier({
      key: text,
      algorithms: [alg],
      allowedIss: RULES.issuer,
      allowedAud: RULES.audience,
      cache,
    });
  const peers = { 'fast-jwt': fast(false), 'fast-jwt cached': fast(10_000) };
  if (alg === 'HS256') {
    const service = new JwtService({
      secret: text,
      verifyOptions: { ...RULES, algorithms: [alg] },
    });
    return { ...peers, '@nestjs/jwt': (token) => service.verifyAsync(token) };
  }
  const cryptoKey = await importSPKI(text, alg);
  const options = { ...RULES, algorithms: [alg] };
  return { ...peers, jose: async (token) => (await jwtVerify(token, cryptoKey, options)).payload };
}
