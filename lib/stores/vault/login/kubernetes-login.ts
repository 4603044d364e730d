import { send, urlPath, type VaultReply, type VaultRequest, type VaultServer } from '../http.js';
import type { Login } from './login.js';
import { readToken } from './token-file.js';

interface KubernetesAuth {
  readonly role: string;
  readonly mount: string;
  readonly tokenFile: string;
}

interface Session {
  readonly token: string;
  readonly startedAt: number;
  /** How long it is kept in spite of `refusal`. */
  readonly pause: number;
  /** Why Vault refused its first use, which shows that a new login does not help. */
  refusal?: string;
}

const FIRST_PAUSE = 60_000;

/**
 * Logs in with the pod's service account. Vault answers 403 both when a login has ended and when its
 * policy refuses, and each login leaves a token there, so logins that do not help are spaced out.
 */
export class KubernetesLogin implements Login {
  readonly #server: VaultServer;
  readonly #auth: KubernetesAuth;
  #session: Promise<Session> | undefined;

  constructor(server: VaultServer, auth: KubernetesAuth) {
    this.#server = server;
    this.#auth = auth;
  }

  async send<Data>(request: VaultRequest): Promise<VaultReply<Data>> {
    const current = this.#session ?? this.#start(FIRST_PAUSE, request.signal);
    const { token, startedAt, pause, refusal } = await current;
    const reply = await send<Data>(this.#server, request, token);
    if (reply.status !== 403) return reply;
    const isKnown = refusal === (reply.errors ?? '');
    if (isKnown && Date.now() < startedAt + pause) return reply;

    // Calls that fail together share one new login.
    if (this.#session === current) this.#session = undefined;
    const next = await (this.#session ??
      this.#start(isKnown ? 2 * pause : FIRST_PAUSE, request.signal));
    const second = await send<Data>(this.#server, request, next.token);
    if (second.status === 403) next.refusal = second.errors ?? '';
    return second;
  }

  #start(pause: number, signal: AbortSignal): Promise<Session> {
    return (this.#session = this.#logIn(pause, signal).catch((error: unknown) => {
      this.#session = undefined;
      throw error;
    }));
  }

  async #logIn(pause: number, signal: AbortSignal): Promise<Session> {
    const { role, mount, tokenFile } = this.#auth;
    const body = { role, jwt: await readToken(tokenFile) };
    const startedAt = Date.now();
    const path = `auth/${urlPath(mount)}/login`;
    const { auth, summary } = await send(this.#server, { path, body, signal });
    if (!auth?.client_token) throw new Error(summary);
    const life = (auth.lease_duration || Infinity) * 1000;
    return { token: auth.client_token, startedAt, pause: Math.min(pause, life) };
  }
}
