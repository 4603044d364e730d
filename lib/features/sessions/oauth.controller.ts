import { Controller, Post, Req, Res, type Type, VERSION_NEUTRAL } from '@nestjs/common';
import { Public } from '../../nest/guard/decorators.js';
import { OAuthEndpoints, type OAuthReply, type OAuthRequest } from './oauth-endpoints.js';

/** What the replies of Express and Fastify have in common. */
interface Response {
  header(name: string, value: string): Response;
  status(code: number): Response;
  send(body: object): unknown;
}

/** Sent by hand, so that the host's interceptors and filters cannot reshape it. */
function send(response: Response, [status, body]: OAuthReply): void {
  if (status === 401) response.header('WWW-Authenticate', 'Basic realm="oauth"');
  response.header('Cache-Control', 'no-store').status(status).send(body);
}

export function oauthController(path: string): Type {
  @Public()
  @Controller({ path, version: VERSION_NEUTRAL })
  class OAuthController {
    constructor(private readonly endpoints: OAuthEndpoints) {}

    @Post('introspect')
    async introspect(@Req() request: OAuthRequest, @Res() response: Response): Promise<void> {
      send(response, await this.endpoints.introspect(request));
    }

    @Post('revoke')
    async revoke(@Req() request: OAuthRequest, @Res() response: Response): Promise<void> {
      send(response, await this.endpoints.revoke(request));
    }
  }
  return OAuthController;
}
