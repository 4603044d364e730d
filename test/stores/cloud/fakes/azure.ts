import { randomBytes } from 'node:crypto';
import { daemon, sparePort } from '../../../support/servers.js';
import { reply, startFake } from './base.js';

/** Blob Storage is the real emulator. */
export async function startAzurite() {
  const [port, key] = [await sparePort(), randomBytes(32).toString('base64')];
  const args = [
    'node_modules/azurite/dist/src/blob/main.js',
    '--blobHost',
    '127.0.0.1',
    '--blobPort',
    port,
    '--inMemoryPersistence',
    '--skipApiVersionCheck',
    '--disableTelemetry',
    '--silent',
  ];
  const server = daemon(process.execPath, args, {
    ready: /successfully listens/,
    env: { AZURITE_ACCOUNTS: `dummy:${key}` },
  });
  await server.start();
  return {
    ...server,
    connection: `DefaultEndpointsProtocol=http;AccountName=dummy;AccountKey=${key};BlobEndpoint=http://127.0.0.1:${port}/dummy`,
  };
}

export async function fakeKeyVault() {
  const secrets = new Map();
  const fake = await startFake(
    ({ method, path, headers, json }, response) => {
      const refuse = (status, code, more = {}) =>
        reply(response, status, { error: { code, message: code } }, more);
      if (!headers.authorization) {
        return refuse(401, 'Unauthorized', {
          'www-authenticate':
            'Bearer authorization="https://login.example/tenant", resource="https://vault.azure.net"',
        });
      }
      const [, , given, version] = path.split('/');
      const name = given.toLowerCase();
      if (!/^[a-z\d-]{1,127}$/.test(name)) return refuse(400, 'BadParameter');
      if (method === 'GET') {
        const versions = secrets.get(name) ?? [];
        return (
          (version ? versions.find(({ id }) => id.endsWith(version)) : versions.at(-1)) ??
          refuse(404, 'SecretNotFound')
        );
      }
      if (!json?.value || json.value.length > 25_000) return refuse(400, 'BadParameter');
      const secret = {
        id: `${fake.url}/secrets/${name}/${randomBytes(16).toString('hex')}`,
        value: json.value,
        attributes: { enabled: true },
      };
      secrets.set(name, [...(secrets.get(name) ?? []), secret]);
      return secret;
    },
    (response) => reply(response, 429, { error: { code: 'Throttled' } }, { 'retry-after-ms': '1' }),
  );
  return Object.assign(fake, { secrets });
}
