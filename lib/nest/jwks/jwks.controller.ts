import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  Controller,
  Get,
  NotFoundException,
  Req,
  Res,
  SetMetadata,
  type Type,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import { Public } from '../guard/decorators.js';
import { JwksRoutes } from './jwks-routes.js';

const strings = (...names: string[]): object =>
  Object.fromEntries(names.map((name) => [name, { type: 'string' }]));

const JWK = {
  type: 'object',
  required: ['kty', 'kid', 'use'],
  properties: strings('kty', 'kid', 'use', 'alg', 'crv', 'x', 'y', 'n', 'e'),
};

const RESPONSES = {
  200: {
    description: 'A JSON Web Key Set (RFC 7517), the signing key first.',
    schema: {
      type: 'object',
      required: ['keys'],
      properties: { keys: { type: 'array', items: JWK } },
    },
  },
  304: { description: 'The keys match the If-None-Match header.' },
};

/**
 * Makes the JWKS known to Nest's route list and to @nestjs/swagger, whose metadata is set here
 * without loading it. `JwksRoutes` answers before a request gets this far.
 */
export function jwksController(path: string): Type {
  @Public()
  @Controller({ version: VERSION_NEUTRAL })
  class JwksController {
    constructor(private readonly routes: JwksRoutes) {}

    @Get(path)
    @SetMetadata('swagger/apiOperation', {
      summary: 'The public keys that verify tokens',
      security: [],
    })
    @SetMetadata('swagger/apiResponse', RESPONSES)
    getJwks(@Req() request: IncomingMessage, @Res() response: ServerResponse): void {
      if (!this.routes.jwks) throw new NotFoundException();
      this.routes.jwks.answer(request, response);
    }
  }
  return JwksController;
}
