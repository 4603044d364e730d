import type { Configuration, KoaContextWithOIDC, Provider } from 'oidc-provider';
import { messageOf } from '../../core/common/log.js';
import { OptionError, show } from '../../core/common/parse.js';
import { urlProblem } from '../../core/issuers/fetch-keys.js';
import type { Keyring } from '../../core/keyring.js';
import type { Algorithm } from '../../core/keys/algorithms.js';
import { cookieRing } from '../../core/replica/cookie-ring.js';
import { sharesKeys } from '../../core/ring/ring.js';
import type { JwksRoutes } from '../../nest/jwks/jwks-routes.js';
import type { RevocationList } from '../sessions/revocation-list.js';
import { adapterFor } from './adapters.js';
import { configurationOf } from './configuration.js';
import { CookieKeys } from './cookie-keys.js';
import { isOutage, type Library, loadLibrary, type Notes } from './library.js';
import type { OidcSettings } from './options.js';
import type { Rows } from './rows.js';
import { ACCESS_TYPE, disguised, Tokens } from './tokens.js';

export const PROVIDER = Symbol('PROVIDER');

/** Refuses the options of `JwksModule` that a provider cannot work with. */
function checkKeyring(
  { settings, log, rings }: Keyring,
  routes?: JwksRoutes,
): { issuer: string; algorithm: Algorithm } {
  const [ring] = settings.rings;
  if (!ring) throw new OptionError('role', "OidcModule signs tokens. Remove role: 'verify'.");
  const { issuer = '' } = ring.tokens;
  if (!/^https?:\/\/[^?#]+$/.test(issuer) || !URL.canParse(issuer)) {
    throw new OptionError(
      'tokens.issuer',
      "OidcModule needs the app's public URL. Set it in JwksModule, such as 'https://auth.example.com'.",
    );
  }
  if (!routes) {
    throw new OptionError(
      'controller',
      "OidcModule's clients need the JWKS. Remove controller: false.",
    );
  }
  if ((settings.guard.type ?? ACCESS_TYPE) !== ACCESS_TYPE) {
    throw new OptionError(
      'guard.type',
      `OidcModule's tokens have the typ ${ACCESS_TYPE}. Use that, or none.`,
    );
  }
  if (urlProblem(issuer)) {
    log.warn('tokens.issuer: passwords and tokens would travel in the open. Use an https URL.');
  }
  if (rings[0] && !sharesKeys(rings[0].known)) {
    log.warn(
      "OidcModule: each restart signs with a key that clients have not seen, which can end their users' logins. Set masterKey (JWKS_MASTER_KEY).",
    );
  }
  return { issuer, algorithm: ring.policy.algorithm };
}

/** oidc-provider would check a client only at its first request, and drop what it does not know. */
async function checkClients(provider: Provider, { clients }: OidcSettings): Promise<void> {
  for (const [index, given] of clients.entries()) {
    const refuse = (problem: string): never => {
      throw new OptionError(
        `clients[${index}]`,
        `${problem}. Correct the entry of ${show(given.client_id)}.`,
      );
    };
    const client = await provider.Client.find(given.client_id).catch((error: unknown) =>
      refuse((error as { error_description?: string }).error_description ?? messageOf(error)),
    );
    if (client?.clientAuthMethod === 'none' && client.grantTypeAllowed('client_credentials')) {
      refuse('anyone could use its client_credentials, since it does not authenticate');
    }
    if (client?.clientAuthMethod === 'none' && given.client_secret) {
      refuse("with token_endpoint_auth_method 'none', its client_secret would never be asked for");
    }
    const kept = client?.metadata();
    const dropped = Object.keys(given).find((name) => given[name] && kept?.[name] === undefined);
    if (dropped) refuse(`${show(dropped)} is misspelt, or needs a feature that is off`);
  }
}

/** The login's cookie would reach no other host. */
function checkLoginUrl({ loginUrl }: OidcSettings, issuer: string): void {
  const url: unknown = loginUrl('uid');
  const isUrl = typeof url === 'string' && url !== '' && URL.canParse(url, issuer);
  if (isUrl && new URL(url, issuer).hostname === new URL(issuer).hostname) return;
  throw new OptionError('loginUrl', "it must give a path, or a URL on the issuer's host.");
}

function create({ Provider }: Library, issuer: string, configuration: Configuration): Provider {
  try {
    return new Provider(issuer, configuration);
  } catch (error) {
    if (messageOf(error).includes('idTokenSigningAlgValues')) {
      throw new OptionError(
        'algorithm',
        "oidc-provider lacks it on this Node. Use another, such as 'RS256'.",
      );
    }
    throw new OptionError('configuration', `oidc-provider refuses it: ${messageOf(error)}`);
  }
}

/** URLs and the cookies' Secure flag come from the issuer, whatever a proxy or a Host header says. */
function pinToIssuer(provider: Provider): void {
  const { protocol } = new URL(provider.issuer);
  Object.defineProperty(provider.request, 'protocol', { value: protocol.slice(0, -1) });
  provider.OIDCContext.prototype.urlFor = (name, options) => provider.urlFor(name, options);
}

/** The client is the one thing that a request is sure to set between reading its token and judging it. */
function passJwts({ OIDCContext: { prototype } }: Provider): void {
  const entity = Reflect.get(prototype, 'entity');
  prototype.entity = function (this: typeof prototype, ...given) {
    const { route, params } = this;
    if (
      (route === 'introspection' || route === 'revocation') &&
      typeof params?.token === 'string'
    ) {
      params.token = disguised(params.token);
    }
    entity.apply(this, given);
  };
}

/** Tokens leave only once the code or refresh token that bought them is spent. */
async function spend(ctx: KoaContextWithOIDC, work: () => Promise<boolean>): Promise<void> {
  try {
    if (await work()) return;
    ctx.status = 400;
    ctx.body = { error: 'invalid_grant', error_description: 'grant request is invalid' };
  } catch (error) {
    if (!isOutage(error)) throw error;
    ctx.status = 503;
    ctx.body = { error: 'temporarily_unavailable', error_description: error.message };
  }
}

export async function startProvider(
  keyring: Keyring,
  settings: OidcSettings,
  routes: JwksRoutes | undefined,
  list: RevocationList,
  rows: Rows,
): Promise<Provider> {
  const { issuer, algorithm } = checkKeyring(keyring, routes);
  checkLoginUrl(settings, issuer);
  const library = await loadLibrary();
  const tokens = new Tokens(keyring, list, library, settings, issuer);
  const cookieKeys = new CookieKeys(await keyring.addRing(cookieRing()));
  const adapter = (kind: string): ReturnType<typeof adapterFor> =>
    adapterFor(kind, rows, tokens, library);
  const provider = create(
    library,
    issuer,
    configurationOf({ keyring, settings, algorithm, tokens, cookieKeys, adapter }),
  );
  tokens.takeOver(provider);
  pinToIssuer(provider);
  passJwts(provider);
  await checkClients(provider, settings);

  provider.use(async (ctx: KoaContextWithOIDC, next) => {
    await next();
    if (ctx.status !== 200) return;
    const notes = ctx.state as Notes;
    if (notes.spend) await spend(ctx, notes.spend);
    if (ctx.oidc.route !== 'discovery') return;
    const published = keyring.signing.ring.keys.all.flatMap(({ alg }) => alg ?? []);
    Object.assign(ctx.body as object, {
      jwks_uri: routes?.jwksUri(issuer),
      id_token_signing_alg_values_supported: [...new Set([...published, algorithm])],
    });
  });
  const logFailure = (error: unknown): void => keyring.log.error(`OidcModule: ${messageOf(error)}`);
  provider.on('server_error', (_ctx, error) => logFailure(error));
  provider.onerror = logFailure;
  return provider;
}
