import { isJsonObject, type Json } from '../common/json.js';
import { messageOf } from '../common/log.js';
import type { Algorithm } from '../keys/algorithms.js';
import { type FoundKey, fromJwk } from '../keys/jwk.js';

export interface IssuerSettings {
  readonly issuer: string;
  readonly audience: readonly string[];
  readonly jwksUri: string | undefined;
  readonly algorithms: readonly Algorithm[] | undefined;
}

export const DISCOVERY_PATH = '/.well-known/openid-configuration';

export const TIME_LIMIT = 5000;
const MAX_BYTES = 512 * 1024;

function isLoopback(url: string): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(url).hostname);
}

/** Why this URL must not be called, if it must not. */
export function urlProblem(url: string): string | undefined {
  const { protocol, password, username } = URL.canParse(url) ? new URL(url) : ({} as Partial<URL>);
  if (username || password) return 'the URL must not hold a user name or password.';
  if (protocol === 'https:' || (protocol === 'http:' && isLoopback(url))) return undefined;
  return 'it must be an https:// URL, or http:// on loopback.';
}

async function fetchJson(url: string): Promise<Json> {
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(new Error('no answer within 5 s')), TIME_LIMIT);
  try {
    const headers = { accept: 'application/json', 'cache-control': 'no-cache' };
    // A redirect could lead off HTTPS, so it counts as a failure.
    const response = await fetch(url, { headers, redirect: 'manual', signal: stop.signal });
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
  } catch (error) {
    throw new Error(`${url}: ${messageOf((error as Error).cause ?? error)}.`);
  } finally {
    clearTimeout(timer);
    stop.abort();
  }
}

/** OpenID Connect Discovery 1.0, section 4. */
export async function discoverJwksUri(issuer: string): Promise<string> {
  const url = issuer.replace(/\/$/, '') + DISCOVERY_PATH;
  const { issuer: named, jwks_uri: jwksUri } = await fetchJson(url);
  if (named !== issuer) {
    const found = JSON.stringify(String(named).slice(0, 200));
    throw new Error(`${url} names the issuer ${found}. Make issuer match exactly, or set jwksUri.`);
  }
  // An outside issuer must not point us at this machine.
  if (
    typeof jwksUri !== 'string' ||
    urlProblem(jwksUri) ||
    (isLoopback(jwksUri) && !isLoopback(issuer))
  ) {
    throw new Error(`${url} has no jwks_uri that is safe to fetch. Set jwksUri.`);
  }
  return new URL(jwksUri).href;
}

/** The usable keys of a JWKS. A secret or private key that is published proves nothing. */
export async function fetchKeys(jwksUri: string): Promise<FoundKey[]> {
  const { keys } = await fetchJson(jwksUri);
  if (!Array.isArray(keys)) throw new Error(`${jwksUri}: the answer has no list of keys.`);
  return keys.flatMap((jwk) => fromJwk(jwk) ?? []).filter(({ key }) => key.type === 'public');
}
