import type { Json } from '../../core/common/json.js';
import { unquote } from '../../core/common/text.js';
import {
  parseSignOptions,
  parseVerifyOptions,
  type SignOptions,
  type VerifyOptions,
} from '../../core/options/token-options.js';
import { SIGNING_RING } from '../../core/ring/ring.js';
import { BOUND } from '../../core/tokens/binding.js';
import { CLIENT, USE } from '../../core/tokens/claims.js';
import type { Trust } from '../../core/tokens/proof.js';
import { Signer } from '../../core/tokens/signer.js';
import { TokenError } from '../../core/tokens/token-error.js';
import { Verifier } from '../../core/tokens/verifier.js';
import { readLine } from '../input.js';
import { jsonLines, type Line, Refusal, type Result, timeText } from '../output.js';
import type { Session } from '../session.js';
import { relative } from './status.js';

type SignFlags = Pick<SignOptions, 'expiresIn' | 'issuer' | 'audience' | 'subject'> & {
  ring?: string;
  tenant?: string;
};

export async function sign(session: Session, claims = '{}', flags: SignFlags): Promise<Result> {
  const { ring: name = SIGNING_RING, expiresIn, issuer, audience, subject } = flags;
  const [ring] = await session.tokenRings(name);
  const { signer } = ring.snapshot;
  if (flags.tenant && issuer === undefined) {
    throw new Refusal("Give the tenant's issuer with --issuer. Only the app's code has it.");
  }
  if (ring.known.provider) {
    throw new Refusal(
      `The private key is at ${ring.known.provider}, which only the app can use. Sign there, or with a secret: --ring access_token.`,
    );
  }
  if (!signer) {
    throw new Refusal(
      'Without a master key, the private key is only in the app. Sign there, or with a secret: --ring access_token.',
    );
  }
  let payload: unknown;
  try {
    payload = JSON.parse(claims);
  } catch {
    throw new Refusal(`The claims must be JSON, such as '{"sub":"ada"}'.`);
  }
  const { rings } = session.settings;
  const tokens = (rings.find((each) => each.name === name) ?? rings[0])?.tokens;
  const maxLifetime = ring.known.policy.retention / 1000;
  const defaults = {
    ...tokens,
    expiresIn: Math.min(tokens?.expiresIn ?? Infinity, maxLifetime),
    maxLifetime,
    raise: "the ring's retention",
  };
  const source = {
    name: ring.name,
    signer,
    snapshot: ring.snapshot,
    signed: () => undefined,
    awaitSigner: () => Promise.resolve(),
  };
  const token = new Signer(source, defaults).signNow(
    payload,
    parseSignOptions({ expiresIn, issuer, audience, subject }),
  );
  return { json: { token }, lines: [token], isValue: true };
}

/** Whatever can be read of a segment, however wrong the token is. */
function decoded(segment = ''): unknown {
  try {
    return JSON.parse(Buffer.from(segment, 'base64url').toString());
  } catch {
    return null;
  }
}

function timeLines(claims: unknown): Line[] {
  return ['iat', 'nbf', 'exp'].flatMap((name) => {
    const seconds = (claims as Json | null)?.[name];
    if (typeof seconds !== 'number' || !Number.isFinite(seconds * 1000)) return [];
    return `${name}: ${timeText(seconds * 1000)}, ${relative(seconds * 1000, Date.now())}`;
  });
}

/** By the claim `USE`: the tokens that the app accepts, though not as its own access tokens. */
const KINDS = new Map<unknown, string>([
  ['refresh', 'a refresh token'],
  ['once', 'a one-time token'],
  [BOUND, 'a token that is bound to a value'],
  [CLIENT, "a client's access token"],
  ['id', 'an ID token'],
  ['logout', 'a logout token'],
]);

/** What to say of such a token, if its signature is good. */
async function otherUseNote(
  token: string,
  claims: unknown,
  trusted: readonly Trust[],
): Promise<string | undefined> {
  const kind = KINDS.get((claims as Json | null)?.[USE]);
  if (!kind) return undefined;
  try {
    // The appeal waives every rule for claims, which leaves the key and the signature.
    await new Verifier(false).verify(token, trusted, { appeal: () => undefined });
  } catch (error) {
    if (error instanceof TokenError) return undefined;
    throw error;
  }
  return `Its signature is good. It is ${kind}, and may still work as one until it expires. It is checked here only as an ordinary token.`;
}

type InspectFlags = Pick<VerifyOptions, 'issuer' | 'audience'> & { ring?: string; tenant?: string };

export async function inspect(
  session: Session,
  given = '-',
  { ring: name, tenant, issuer, audience }: InspectFlags,
): Promise<Result> {
  const input = given === '-' ? await readLine('the token') : given;
  const token = unquote(unquote(input).replace(/^(authorization:\s*)?bearer\s+/i, ''));
  const [header, claims] = [0, 1].map((index) => decoded(token.split('.')[index]));
  const rings = await session.tokenRings(name);
  // JWKS_ISSUER is the app's own.
  const rules = { ...session.settings.claimRules, ...(tenant && { issuer: undefined }) };
  const trusted = rings.map((source) => ({ source, rules }));

  let kid = (header as Json | null)?.kid;
  let refusal: TokenError | undefined;
  try {
    ({ kid } = (
      await new Verifier(false).verify(token, trusted, parseVerifyOptions({ issuer, audience }))
    ).key);
  } catch (error) {
    if (!(error instanceof TokenError)) throw error;
    refusal = error;
  }
  const ring = rings.find(({ snapshot }) => snapshot.info.has(kid as string));
  const key = ring?.snapshot.info.get(kid as string);
  const missing = tenant
    ? "not in this tenant's ring"
    : !key && (await session.states.mayHaveTenants())
      ? "not in the app's own rings. For a tenant's token, add --tenant <id>"
      : 'not in this store';
  const [own] = await session.ownRings();
  const otherUse = refusal && (await otherUseNote(token, claims, trusted));
  const logouts =
    !refusal && own.known.state?.sessions
      ? 'logouts: not checked, so the app may refuse it'
      : undefined;
  return {
    json: {
      valid: !refusal,
      code: refusal?.code,
      message: refusal?.message,
      note: otherUse ?? logouts,
      ring: ring?.name,
      key,
      header,
      claims,
    },
    lines: [
      ...(otherUse ? [otherUse] : []),
      refusal
        ? [['red', `Fails with ${refusal.code}.`], ` ${refusal.message}`]
        : [['green', 'Passes'], ` wherever the ring "${ring?.name ?? ''}" is accepted.`],
      key ? `key: ${key.kid}, ${key.status}, in the ring "${ring?.name ?? ''}"` : `key: ${missing}`,
      ...(tenant && issuer === undefined ? ['iss: not checked without --issuer'] : []),
      ...(logouts ? [logouts] : []),
      ...timeLines(claims),
      ...jsonLines({ header, claims }),
    ],
    isNo: refusal !== undefined,
  };
}
