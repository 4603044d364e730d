// HashiCorp publishes no SDK for Node, and the few calls that we need are plain JSON over HTTP.
import { isJsonObject } from '../../core/common/json.js';
import { messageOf } from '../../core/common/log.js';
import { BusyError } from '../common/http-calls.js';

export interface VaultServer {
  readonly address: string;
  readonly namespace: string | undefined;
}

export interface VaultRequest {
  readonly path: string;
  /** Makes it a POST. */
  readonly body?: object;
  readonly method?: 'DELETE';
  readonly signal: AbortSignal;
}

export interface VaultReply<Data = unknown> {
  readonly status: number;
  /** Vault's reasons in one line, and undefined if the answer has no list of them. */
  readonly errors: string | undefined;
  /** The call and its outcome, for a caller that did not expect this reply. */
  readonly summary: string;
  readonly auth?: { client_token?: string; lease_duration?: number } | null;
  readonly data?: Data | null;
}

export const urlPath = (path: string): string =>
  path.split('/').filter(Boolean).map(encodeURIComponent).join('/');

function jsonOf(text: string): Record<string, unknown> {
  try {
    const json: unknown = JSON.parse(text || '{}');
    if (isJsonObject(json)) return json;
  } catch {
    // The parser's message would quote the text.
  }
  return { errors: ["the answer is not Vault's. Check the address"] };
}

function oneLine(reasons: unknown): string | undefined {
  if (!Array.isArray(reasons)) return undefined;
  return reasons
    .join('\n')
    .replace(/\d+ errors? occurred:/g, '')
    .trim()
    .replace(/^\* |\.$/g, '')
    .replace(/\s*\n\s*(\* )?/g, '; ');
}

function mountFix(path: string): string {
  const [option, kind] = path.startsWith('auth/') ? ['authMount', 'auth'] : ['mount', 'secrets'];
  return `Correct the ${option}, or make it with "vault ${kind} enable".`;
}

export async function send<Data>(
  { address, namespace }: VaultServer,
  { path, body, signal, ...request }: VaultRequest,
  token?: string,
): Promise<VaultReply<Data>> {
  const method = request.method ?? (body ? 'POST' : 'GET');
  const [{ status, headers }, text] = await fetch(`${address}/v1/${path}`, {
    method,
    headers: {
      ...(token && { 'x-vault-token': token }),
      ...(namespace && { 'x-vault-namespace': namespace }),
    },
    body: body && JSON.stringify(body),
    // A redirect would carry the token to another host.
    redirect: 'manual',
    signal,
  })
    .then(async (response) => [response, await response.text()] as const)
    .catch((error: unknown) => {
      // The error's own message can quote a header.
      const { cause, name } = error as Error;
      const why = cause ? messageOf(cause) : name;
      if (!why.includes('wrong version number')) {
        throw new Error(`no answer from ${address} (${why}).`);
      }
      throw new Error(
        `${address} does not speak TLS. For plain HTTP, set address to an http:// URL.`,
      );
    });
  const json = jsonOf(text);
  const errors = oneLine(json.errors);
  const reason = errors || oneLine(json.warnings);
  const fix = errors?.includes('no handler for route') ? ` ${mountFix(path)}` : '';
  const summary = `HTTP ${status} for ${method} ${path}${reason ? `: ${reason}` : ''}.${fix}`;
  // 412 comes from a node that is behind.
  if (status === 429 || status === 412) throw new BusyError(summary, headers.get('retry-after'));
  return { ...json, status, errors, summary };
}
