import { randomUUID } from 'node:crypto';
import { reply, startFake } from './base.js';

export async function fakeVault() {
  const [secrets, tokens] = [new Map(), new Set(['dummy'])];
  const fake = await startFake(
    ({ method, path, headers, json, isLate }, response) => {
      const refuse = (status, ...errors) => reply(response, status, { errors });
      if (path === '/v1/auth/kubernetes/login') {
        if (json.role !== 'app' || json.jwt !== fake.podToken) {
          return refuse(403, 'permission denied');
        }
        const client_token = randomUUID();
        tokens.add(client_token);
        return { auth: { client_token } };
      }
      if (!tokens.has(headers['x-vault-token'])) return refuse(403, 'permission denied');
      if (!path.startsWith('/v1/secret/data/')) return refuse(404, 'no handler for route');
      const secret = secrets.get(path);
      if (method === 'POST') {
        if (json.options?.cas !== (secret?.metadata.version ?? 0)) {
          return refuse(400, 'check-and-set parameter did not match the current version');
        }
        const metadata = { version: json.options.cas + 1 };
        if (!fake.losesWrites) secrets.set(path, { data: json.data, metadata });
        return { data: metadata };
      }
      if (isLate() && fake.requests.length % 4 === 0) {
        return refuse(412, 'required index state not present');
      }
      return secret ? reply(response, secret.data ? 200 : 404, { data: secret }) : refuse(404);
    },
    (response) => reply(response, 429, { errors: ['rate limit quota exceeded'] }),
  );
  return Object.assign(fake, { secrets, tokens });
}
