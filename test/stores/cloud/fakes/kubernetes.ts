import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../../../support/app.js';
import { reply, startFake } from './base.js';

export async function fakeKubernetes() {
  const secrets = new Map();
  let versions = 0;
  const refuse = (response, code, reason) =>
    reply(response, code, { kind: 'Status', code, reason });
  const fake = await startFake(
    ({ method, path, json }, response) => {
      const [, name = json.metadata.name] = /^\/api\/v1\/namespaces\/ns\/secrets(?:\/(.+))?$/.exec(
        path,
      );
      const secret = secrets.get(name);
      if (method !== 'POST' && !secret) return refuse(response, 404, 'NotFound');
      if (method === 'GET') return secret;
      if (method === 'POST' && secret) return refuse(response, 409, 'AlreadyExists');
      if (
        !/^[a-z\d]([a-z\d.-]{0,251}[a-z\d])?$/.test(name) ||
        atob(json.data.ring).length > 2 ** 20
      ) {
        return refuse(response, 422, 'Invalid');
      }
      const { resourceVersion } = json.metadata;
      if (resourceVersion && resourceVersion !== secret.metadata.resourceVersion) {
        return refuse(response, 409, 'Conflict');
      }
      secrets.set(name, {
        ...json,
        metadata: { ...json.metadata, resourceVersion: `${++versions}` },
      });
      return secrets.get(name);
    },
    (response) => refuse(response, 429, 'TooManyRequests'),
  );

  const KUBECONFIG = join(tempFolder(), 'config');
  const config = {
    'current-context': 'c',
    contexts: [{ name: 'c', context: { cluster: 'c', user: 'u' } }],
    clusters: [{ name: 'c', cluster: { server: fake.url, 'insecure-skip-tls-verify': true } }],
    users: [{ name: 'u', user: { token: 'dummy' } }],
  };
  writeFileSync(KUBECONFIG, JSON.stringify(config));
  return Object.assign(fake, { secrets, env: { KUBECONFIG } });
}
