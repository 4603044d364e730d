import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Get, Req, Res, type Type, VERSION_NEUTRAL } from '@nestjs/common';
import { Public } from '../guard/decorators.js';
import { Keyring } from '../keyring.js';
import type { RouteSettings } from '../options/route-settings.js';
import { JwksRoute } from './jwks-route.js';

/** Fastify wraps Node's request and response, and Express extends them. */
type Wrapped<T> = T & { raw?: T };

export function jwksController(settings: RouteSettings): Type {
  @Public()
  @Controller({ version: VERSION_NEUTRAL })
  class JwksController {
    readonly #route: JwksRoute;

    constructor(keyring: Keyring) {
      this.#route = new JwksRoute(keyring, settings);
    }

    @Get(settings.path)
    getJwks(
      @Req() request: Wrapped<IncomingMessage>,
      @Res() response: Wrapped<ServerResponse>,
    ): void {
      this.#route.answer(request.raw ?? request, response.raw ?? response);
    }
  }
  return JwksController;
}
