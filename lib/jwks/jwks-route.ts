import { createHash } from 'node:crypto';
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Keyring } from '../keyring.js';
import type { KeySet } from '../keys/key-set.js';
import type { RouteSettings } from '../options/route-settings.js';
import type { LiveRing } from '../ring/live-ring.js';
import { SIGNING_RING } from '../ring/ring.js';
import { jwksText } from './public-keys.js';

const MAX_AGE = 300;

interface Reply {
  readonly keys: KeySet;
  readonly body: string;
  readonly etag: string;
  readonly headers: OutgoingHttpHeaders;
  readonly notModified: OutgoingHttpHeaders;
}

/** Answers requests for the JWKS from a reply that is built once for each set of keys. */
export class JwksRoute {
  readonly #ring: LiveRing;
  readonly #headers: OutgoingHttpHeaders;
  #reply: Reply | undefined;

  constructor(keyring: Keyring, route: RouteSettings) {
    this.#ring = keyring.signing.ring;
    const policy = keyring.settings.rings.find(({ name }) => name === SIGNING_RING)?.policy;
    // A cache must let go of a copy long before a key that it lacks begins to sign.
    const maxAge = Math.min(MAX_AGE, Math.floor((policy?.publishAhead ?? Infinity) / 10_000));
    this.#headers = {
      'content-type': 'application/json',
      'cache-control': `public, max-age=${maxAge}`,
      'access-control-allow-origin': '*',
      ...route.headers,
    };
  }

  answer(request: IncomingMessage, response: ServerResponse): void {
    const { keys } = this.#ring;
    const reply = this.#reply?.keys === keys ? this.#reply : (this.#reply = this.#build(keys));
    const cached = request.headers['if-none-match'];
    if (cached === '*' || cached?.includes(reply.etag)) {
      response.writeHead(304, reply.notModified).end();
    } else {
      response.writeHead(200, reply.headers).end(reply.body);
    }
  }

  #build(keys: KeySet): Reply {
    const body = jwksText(keys);
    const hash = createHash('sha256').update(body).digest('base64url');
    const notModified = { etag: `"${hash}"`, ...this.#headers };
    const headers = { ...notModified, 'content-length': Buffer.byteLength(body) };
    return { keys, body, etag: notModified.etag, headers, notModified };
  }
}
