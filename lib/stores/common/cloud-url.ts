// A cloud store's URL: a host, a path, and the store's other options as parameters.
import { show } from '../../core/common/parse.js';
import { emptyParameter, invalidUrl, parseStoreUrl } from './store-url.js';

type Options = Record<string, string>;

/** The options that a host and a path stand for, by scheme. */
const PLACES: Record<string, (host: string, path: string) => Options> = {
  'aws-secrets:': (host, path) => ({ prefix: [host, path].filter(Boolean).join('/') }),
  'gcp-secrets:': (project, prefix) => ({ project, prefix }),
  'azure-keyvault:': (host, prefix) => ({
    vault: host && `https://${host.includes('.') ? host : `${host}.vault.azure.net`}`,
    prefix,
  }),
  'vault:': (host, path) => {
    const [mount = '', ...prefix] = path.split('/');
    return { address: host && `https://${host}`, mount, prefix: prefix.join('/') };
  },
  'kubernetes:': (namespace, prefix) => ({ namespace, prefix }),
};

function pathOf({ pathname }: URL): string {
  try {
    return decodeURIComponent(pathname).replace(/^\/+|\/+$/g, '');
  } catch {
    throw invalidUrl();
  }
}

export function cloudOptions(text: string): { options: Options; warnings: string[] } {
  const { url, parameters, warnings: found } = parseStoreUrl(text);
  const place = PLACES[url.protocol]?.(url.host, pathOf(url)) ?? {};
  const warnings = [...found];
  for (const [name, value] of Object.entries(parameters)) {
    if (!value) warnings.push(emptyParameter(name));
    else if (place[name] && place[name] !== value) {
      warnings.push(`store: the URL gives ${show(name)} twice, and only the one after "?" counts.`);
    }
  }
  if (url.username || url.password) {
    warnings.push("store: the URL's user and password are ignored by this store. Remove them.");
  }
  return { options: { ...place, ...parameters }, warnings };
}
