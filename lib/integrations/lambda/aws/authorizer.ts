import { flag, OptionError, section } from '../../../core/common/parse.js';
import { trustInIssuer } from '../../../core/issuers/issuer-trust.js';
import { type TrustedIssuer, trustedIssuer } from '../../../core/options/trusted-issuers.js';
import { claimPath, namesAt, subjectOf } from '../../../core/tokens/claim-path.js';
import { overlapWarnings } from './route-overlap.js';
import {
  EVERY_ROUTE,
  routes as parseRoutes,
  type Statement,
  statementsFor,
} from './route-policy.js';
import {
  type FetchedTrust,
  type TokenVerifierOptions,
  trustInSecret,
  verifierOn,
} from './token-verifier.js';

/** Give `secretId` for a secret in Secrets Manager, or `issuer` and `audience` for a JWKS. */
export type AuthorizerOptions = (TokenVerifierOptions | TrustedIssuer) & {
  /** The roles that open each route, such as `{ 'ANY /admin/*': ['admin'] }`. Default: any token opens all. */
  routes?: Record<string, string[]>;
  /** Default: `'roles'`. */
  rolesClaim?: string | string[];
  /** For an HTTP API that has simple responses enabled. It cannot be used with `routes`. */
  simpleResponses?: boolean;
  /** Passes tokens with a `cnf` claim, for a backend that checks the proof of possession itself. */
  allowBoundTokens?: boolean;
};

interface AuthorizerEvent {
  version?: string;
  authorizationToken?: string;
  headers?: Record<string, string | undefined> | null;
  methodArn?: string;
  routeArn?: string;
}

interface AuthorizerResult {
  isAuthorized?: boolean;
  principalId?: string;
  policyDocument?: { Version: string; Statement: Statement[] };
  /** Only text, since a REST API takes nothing nested. `claims` is JSON. */
  context?: { sub: string; claims: string };
}

const ownOptions = section({
  rolesClaim: claimPath,
  simpleResponses: flag,
  allowBoundTokens: flag,
});

function trustIn(options: TokenVerifierOptions | TrustedIssuer): FetchedTrust {
  if ('secretId' in options) return trustInSecret(options);
  const settings = trustedIssuer(options, 'createAuthorizer');
  if (settings.access.scopesClaim) {
    throw new OptionError('createAuthorizer.scopesClaim', 'routes name only roles. Remove it.');
  }
  return trustInIssuer(settings, { log: console });
}

function tokenIn({ authorizationToken, headers }: AuthorizerEvent): string | undefined {
  return (
    authorizationToken ??
    Object.entries(headers ?? {}).find(([name]) => name.toLowerCase() === 'authorization')?.[1]
  );
}

/** A Lambda authorizer for API Gateway's TOKEN, REQUEST and HTTP API events. */
export function createAuthorizer(
  options: AuthorizerOptions,
): (event: AuthorizerEvent) => Promise<AuthorizerResult> {
  const {
    routes,
    rolesClaim: claim,
    simpleResponses: isSimple,
    allowBoundTokens: allows,
    ...source
  } = options;
  const {
    rolesClaim = 'roles',
    simpleResponses,
    allowBoundTokens = false,
  } = ownOptions(
    { rolesClaim: claim, simpleResponses: isSimple, allowBoundTokens: allows },
    'createAuthorizer',
  );
  const rules = routes === undefined ? EVERY_ROUTE : parseRoutes(routes, 'createAuthorizer.routes');
  if (rules.length === 0) {
    throw new OptionError('createAuthorizer.routes', 'it is empty. List a route, or leave it out.');
  }
  if (routes && simpleResponses) {
    throw new OptionError(
      'createAuthorizer.simpleResponses',
      'a cached one opens every route. Use policies with routes.',
    );
  }
  for (const warning of overlapWarnings(rules)) console.warn(warning);
  const verify = verifierOn(trustIn(source), { allowBoundTokens });

  return async (event) => {
    const result = await verify(tokenIn(event));
    // A thrown error is not cached, so an outage denies nobody for longer than it lasts.
    if (!result.success && result.error.code === 'SECRET_FETCH_FAILURE') {
      throw new Error(result.error.message);
    }
    // These exact words make a REST API answer 401. An HTTP API has no documented way to.
    if (!result.success && event.version === undefined) throw new Error('Unauthorized');

    const claims = result.success ? result.data : undefined;
    const sub = (claims && subjectOf(claims)) ?? 'unknown';
    const context = claims && { sub, claims: JSON.stringify(claims) };
    if (simpleResponses && event.version === '2.0') {
      return { isAuthorized: result.success, context };
    }
    const held = claims && namesAt(claims, rolesClaim);
    const Statement = statementsFor(
      event.routeArn ?? event.methodArn ?? '',
      held ? rules : EVERY_ROUTE,
      ({ roles }) =>
        held !== undefined && (roles.length === 0 || roles.some((role) => held.includes(role))),
    );
    return { principalId: sub, policyDocument: { Version: '2012-10-17', Statement }, context };
  };
}
