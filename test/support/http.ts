import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { onCleanUp } from './app.js';

/** A loopback server. `handle` returns JSON to send with 200, or answers by itself. */
export async function serve(handle) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const seen = {
      method: request.method,
      url: request.url,
      headers: request.headers,
      body: (await buffer(request)).toString(),
    };
    requests.push(seen);
    const json = await handle(seen, response);
    if (json !== undefined && json !== response) {
      response.setHeader('content-type', 'application/json').end(JSON.stringify(json));
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanUp(() => (server.closeAllConnections(), server.close()));
  return { url: `http://127.0.0.1:${(server.address() as any).port}`, requests };
}
