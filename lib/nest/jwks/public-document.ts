import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { digest } from '../../core/common/digest.js';

/** Fastify wraps Node's request and response, and Express extends them. */
export type Wrapped<T> = T & { raw?: T };

interface Reply {
  readonly body: string;
  readonly etag: string;
  readonly headers: OutgoingHttpHeaders;
  readonly notModified: OutgoingHttpHeaders;
}

/** JSON that anyone may fetch and cache. The reply is built again only when the text changes. */
export class PublicDocument {
  readonly #text: () => string;
  readonly #headers: OutgoingHttpHeaders;
  #reply: Reply | undefined;

  constructor(text: () => string, maxAge: number, headers: OutgoingHttpHeaders = {}) {
    this.#text = text;
    this.#headers = {
      'content-type': 'application/json',
      'cache-control': `public, max-age=${maxAge}`,
      'access-control-allow-origin': '*',
      ...headers,
    };
  }

  answer(request: Wrapped<IncomingMessage>, wrapped: Wrapped<ServerResponse>): void {
    const body = this.#text();
    const reply = this.#reply?.body === body ? this.#reply : (this.#reply = this.#build(body));
    const response = wrapped.raw ?? wrapped;
    const cached = request.headers['if-none-match'];
    if (cached === '*' || cached?.includes(reply.etag)) {
      response.writeHead(304, reply.notModified).end();
    } else {
      response.writeHead(200, reply.headers).end(body);
    }
  }

  #build(body: string): Reply {
    const notModified = { etag: `"${digest(body)}"`, ...this.#headers };
    const headers = { ...notModified, 'content-length': Buffer.byteLength(body) };
    return { body, etag: notModified.etag, headers, notModified };
  }
}
