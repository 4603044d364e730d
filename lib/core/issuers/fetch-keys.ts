import { isJsonObject, type Json } from '../common/json.js';
import { messageOf } from '../common/log.js';
import { withTimeLimit } from '../common/timing.js';
import type { Fetch, IssuerSettings } from './issuer-settings.js';
import { jwksIn } from './published-keys.js';

export const DISCOVERY_PATH = '/.well-known/openid-configuration';

export const TIME_LIMIT = 5000;
const MAX_BYTES = 512 * 1024;

function isLoopback(url: string): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(url).hostname);
}

/** Why this URL must not be called, if it must not. */
export function urlProblem(url: string, allowHttp = false): string | undefined {
  const { protocol, password, username } = URL.canParse(url) ? new URL(url) : ({} as Partial<URL>);
  if (username || password) return 'the URL must not hold a user name or password.';
  if (protocol === 'https:' || (protocol === 'http:' && (allowHttp || isLoopback(url)))) {
    return undefined;
  }
  if (allowHttp) return 'it must be an https:// or http:// URL.';
  return 'it must be an https:// URL, or http:// on loopback.';
}

/** A URL may hold a key in its query, and one in a message of the app's own `fetch` a password. */
function withoutCredentials(message: string): string {
  // An issuer chooses the URL's length. Looking back only from a "?" keeps the time linear in it.
  return message
    .replace(/(?<=:\/\/)[^\s/]*@/g, '')
    .replace(/\?(?<=:\/\/[^\s?]*\?)\S*?(?=:?(\s|$))/g, '');
}

async function readJson(url: string, send: Fetch, signal: AbortSignal): Promise<Json> {
  const headers = { accept: 'application/json', 'cache-control': 'no-cache' };
  // A redirect could lead off HTTPS, so it counts as a failure.
  const response = await send(url, { headers, redirect: 'manual', signal });
  if (response.status !== 200) throw new Error(`the answer is HTTP ${response.status}`);
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body as AsyncIterable<Uint8Array>) {
    if ((size += chunk.length) > MAX_BYTES) throw new Error('the answer is over 512 KiB');
    chunks.push(chunk);
  }
  const json: unknown = await new Response(Buffer.concat(chunks)).json().catch(() => undefined);
  if (!isJsonObject(json)) throw new Error('the answer is not a JSON object');
  return json;
}

async function fetchJson(url: string, send: Fetch = fetch): Promise<Json> {
  const stop = new AbortController();
  try {
    // The app's own fetch may ignore the signal, so the limit does not rest on it.
    return await withTimeLimit(readJson(url, send, stop.signal), TIME_LIMIT);
  } catch (error) {
    const why = messageOf((error as Error | undefined)?.cause ?? error);
    throw new Error(withoutCredentials(`${url}: ${why.replace(/\.$/, '')}.`));
  } finally {
    stop.abort();
  }
}

/** OpenID Connect Discovery 1.0, section 4. */
export async function discoverJwksUri(settings: IssuerSettings): Promise<string> {
  const { issuer, allowHttp } = settings;
  const url = issuer.replace(/\/$/, '') + DISCOVERY_PATH;
  const { issuer: named, jwks_uri: jwksUri } = await fetchJson(url, settings.fetch);
  if (named !== issuer) {
    const found = JSON.stringify(String(named).slice(0, 200));
    throw new Error(`${url} names the issuer ${found}. Make issuer match exactly, or set jwksUri.`);
  }
  // An outside issuer must not point us at this machine.
  if (
    typeof jwksUri !== 'string' ||
    urlProblem(jwksUri, allowHttp) ||
    (isLoopback(jwksUri) && !isLoopback(issuer))
  ) {
    throw new Error(`${url} has no jwks_uri that is safe to fetch. Set jwksUri.`);
  }
  return new URL(jwksUri).href;
}

/** The JWKs that a URL publishes, unchecked. */
export async function fetchJwks(url: string, send?: Fetch): Promise<unknown[]> {
  const jwks = jwksIn(await fetchJson(url, send));
  if (!jwks) throw new Error(withoutCredentials(`${url}: the answer has no list of keys.`));
  return jwks;
}
