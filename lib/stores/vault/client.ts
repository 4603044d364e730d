// A Vault that we are logged in to. It knows no secrets engine.
import { OptionError, text } from '../../core/common/parse.js';
import { urlProblem } from '../../core/issuers/fetch-keys.js';
import { HttpCalls } from '../common/http-calls.js';
import type { VaultReply, VaultServer } from './http.js';
import { KubernetesLogin } from './login/kubernetes-login.js';
import type { Login } from './login/login.js';
import { agentLogin } from './login/token-file.js';
import { TokenLogin } from './login/token-login.js';

/** Where Vault is, and how to log in. */
export interface VaultAccess {
  /** Default: `VAULT_ADDR` or `BAO_ADDR`. */
  address?: string;
  /** It is renewed while in use. Default: `VAULT_TOKEN` or `BAO_TOKEN`. */
  token?: string;
  /** Default: `VAULT_NAMESPACE` or `BAO_NAMESPACE`. */
  namespace?: string;
  /** Logs in with Kubernetes auth, in place of a token. */
  role?: string;
  /** Where Kubernetes auth is mounted. Default: `'kubernetes'`. */
  authMount?: string;
  /** Vault Agent's token file. With `role`, the service account's, and by default the pod's own. */
  tokenFile?: string;
}

/** The parsers of `VaultAccess`. */
export const ACCESS_OPTIONS = {
  address: text,
  token: text,
  namespace: text,
  role: text,
  authMount: text,
  tokenFile: text,
};

export interface VaultClient {
  /** Each starts with the name of an option that has no effect. */
  readonly warnings: readonly string[];
  /** A GET, or with a body a POST. It waits for a busy server, within a time limit. */
  call<Data>(path: string, body?: object): Promise<VaultReply<Data>>;
  delete(path: string): Promise<VaultReply>;
  close(): void;
}

const POD_TOKEN = '/var/run/secrets/kubernetes.io/serviceaccount/token';

const fromEnv = (name: string): string | undefined =>
  (process.env[`VAULT_${name}`] || process.env[`BAO_${name}`])?.trim();

function serverOf(access: VaultAccess, owner: string): VaultServer {
  const { address = fromEnv('ADDR') ?? '', namespace = fromEnv('NAMESPACE') } = access;
  const problem = urlProblem(address);
  if (problem) throw new OptionError(`${owner}.address`, `${problem} Set it, or VAULT_ADDR.`);
  return { address: address.replace(/\/+$/, ''), namespace };
}

function loginOf(access: VaultAccess, owner: string): Login {
  const server = serverOf(access, owner);
  const { role, authMount: mount = 'kubernetes', tokenFile, token = fromEnv('TOKEN') } = access;
  if (role) return new KubernetesLogin(server, { role, mount, tokenFile: tokenFile ?? POD_TOKEN });
  if (token && /[^ -~]/.test(token)) {
    throw new OptionError(
      `${owner}.token`,
      'it has a line break or a character that no token has.',
    );
  }
  if (token) return new TokenLogin(server, token);
  if (tokenFile) return agentLogin(server, tokenFile);
  throw new OptionError(
    owner,
    'set VAULT_TOKEN, or give a role for Kubernetes auth, or the tokenFile of Vault Agent.',
  );
}

function ignored({ role, token, authMount, tokenFile }: VaultAccess): string[] {
  if (role) return token ? ['token is ignored, since role is set. Remove one of them.'] : [];
  return [
    ...(authMount ? ['authMount is ignored without role. Set role, or remove it.'] : []),
    ...(tokenFile && (token ?? fromEnv('TOKEN'))
      ? ['tokenFile is ignored, since token or VAULT_TOKEN is set. Remove one of them.']
      : []),
  ];
}

/** `owner` is the function that took these options, for messages. */
export function vaultClient(access: VaultAccess, owner: string): VaultClient {
  const login = loginOf(access, owner);
  const calls = new HttpCalls();
  return {
    warnings: ignored(access),
    call: (path, body) => calls.run((signal) => login.send({ path, body, signal })),
    delete: (path) => calls.run((signal) => login.send({ path, method: 'DELETE', signal })),
    close() {
      calls.close();
      login.close?.();
    },
  };
}
