import type { CoreV1Api, V1Secret } from '@kubernetes/client-node';
import { object, OptionError, section, text } from '../../core/common/parse.js';
import { lazily, peerError } from '../../core/common/peer.js';
import type { KeyStore } from '../../core/replica/key-store.js';
import { cloudStore, plainName, unlessBy } from '../common/cloud-store.js';

interface KubernetesOptions {
  namespace: string;
  /** Starts each Secret's name. Default: `'jwks'`. */
  prefix?: string;
  /** The app's own `CoreV1Api`. Default: one from the pod's account, or the kubeconfig. */
  client?: object;
}

const loadSdk = lazily(async () => {
  try {
    return await import('@kubernetes/client-node');
  } catch (error) {
    throw peerError('@kubernetes/client-node', error);
  }
});

const statusOf = (error: unknown): unknown => (error as { code?: unknown }).code;

const unless = unlessBy(statusOf);

/** A store in Kubernetes Secrets, one for each ring. */
export function kubernetesStore(options: KubernetesOptions): KeyStore {
  const {
    namespace,
    prefix = 'jwks',
    client,
  } = section({ namespace: text, prefix: text, client: object })(options, 'kubernetesStore');
  if (!namespace) {
    throw new OptionError(
      'kubernetesStore.namespace',
      'it is missing. Use kubernetes://<namespace>.',
    );
  }
  const open = lazily(async () => {
    if (client) return client as unknown as CoreV1Api;
    const sdk = await loadSdk();
    const config = new sdk.KubeConfig();
    config.loadFromDefault();
    return config.makeApiClient(sdk.CoreV1Api);
  });
  const read = async (name: string): Promise<V1Secret | undefined> =>
    (await open()).readNamespacedSecret({ namespace, name }).catch(unless(404));

  return cloudStore({
    name: 'Kubernetes',
    maxBytes: 1024 * 1024,
    isPassing: (error) => statusOf(error) === 429,
    async get(ring) {
      const secret = await read(plainName(prefix, ring));
      return (
        secret && {
          text: Buffer.from(secret.data?.ring ?? '', 'base64').toString(),
          version: secret.metadata?.resourceVersion ?? '',
        }
      );
    },
    async swap(ring, value, expected) {
      const [api, name] = [await open(), plainName(prefix, ring)];
      const data = { ring: Buffer.from(value).toString('base64') };
      if (expected === undefined) {
        const body = {
          metadata: { name, labels: { 'app.kubernetes.io/managed-by': 'nestjs-jwks-rotation' } },
          data,
        };
        return (await api.createNamespacedSecret({ namespace, body }).catch(unless(409)))?.metadata
          ?.resourceVersion;
      }
      // A PUT replaces the whole object, so it starts from what others have put there.
      const secret = await read(name);
      if (secret?.metadata?.resourceVersion !== expected) return undefined;
      const body = Object.assign(secret, { data: { ...secret.data, ...data } });
      return (await api.replaceNamespacedSecret({ namespace, name, body }).catch(unless(404, 409)))
        ?.metadata?.resourceVersion;
    },
  });
}
