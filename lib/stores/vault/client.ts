// HashiCorp publishes no SDK for Node, and the three calls that we need are plain JSON over HTTP.
import { readFile } from 'node:fs/promises';
import { messageOf } from '../../core/common/log.js';
import { lazily } from '../../core/common/peer.js';

export interface VaultAccess {
  readonly address: string;
  readonly namespace: string | undefined;
  /** A fixed token, or a role to log in as with the pod's service account. */
  readonly auth:
    string | { readonly role: string; readonly mount: string; readonly tokenFile: string };
}

export interface VaultReply {
  readonly status: number;
  readonly errors: string;
  readonly auth?: { client_token?: string };
  readonly data?: {
    version?: number;
    data?: { ring?: unknown } | null;
    metadata?: { version?: number };
  };
}

export class VaultError extends Error {
  constructor(readonly reply: VaultReply) {
    super(`HTTP ${reply.status} ${reply.errors}`.trim());
  }
}

export const urlPath = (path: string): string =>
  path.split('/').filter(Boolean).map(encodeURIComponent).join('/');

export class VaultClient {
  readonly #access: VaultAccess;
  #token = lazily(() => this.#logIn());

  constructor(access: VaultAccess) {
    this.#access = access;
  }

  async call(path: string, body?: object): Promise<VaultReply> {
    const token = this.#token;
    const reply = await this.#send(path, body, await token());
    if (reply.status !== 403 || typeof this.#access.auth === 'string') return reply;
    // The login has run out. Calls that fail together share one new login.
    if (this.#token === token) this.#token = lazily(() => this.#logIn());
    return this.#send(path, body, await this.#token());
  }

  async #logIn(): Promise<string> {
    const { auth } = this.#access;
    if (typeof auth === 'string') return auth;
    // Kubernetes replaces the file, so it is read for each login.
    const jwt = (await readFile(auth.tokenFile, 'utf8')).trim();
    const reply = await this.#send(`auth/${urlPath(auth.mount)}/login`, { role: auth.role, jwt });
    if (reply.auth?.client_token) return reply.auth.client_token;
    throw new VaultError(reply);
  }

  async #send(path: string, body: object | undefined, token?: string): Promise<VaultReply> {
    const { address, namespace } = this.#access;
    const response = await fetch(`${address}/v1/${path}`, {
      method: body ? 'POST' : 'GET',
      headers: {
        ...(token && { 'x-vault-token': token }),
        ...(namespace && { 'x-vault-namespace': namespace }),
      },
      body: body && JSON.stringify(body),
      // A redirect would carry the token to another host.
      redirect: 'manual',
      signal: AbortSignal.timeout(10_000),
    }).catch((error: unknown) => {
      const { cause, name } = error as Error;
      throw new Error(`no answer from ${address} (${cause ? messageOf(cause) : name}).`);
    });
    const json = (await response
      .json()
      .catch(() => ({ errors: ['The answer is not JSON.'] }))) as Omit<VaultReply, 'errors'> & {
      errors?: string[];
    };
    return { ...json, status: response.status, errors: json.errors?.join(' ') ?? '' };
  }
}
