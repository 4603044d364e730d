// Where each kind of context brings its token, where its claims go, and how it is refused.
import {
  type ExecutionContext,
  ForbiddenException,
  ServiceUnavailableException,
  UnauthorizedException,
} from '@nestjs/common';
import { peerError } from '../../core/common/peer.js';
import type { Claims } from '../../core/tokens/claims.js';

type Fields = Record<string, unknown>;

export interface Refusal {
  readonly statusCode: number;
  readonly code: string;
  readonly message: string;
}

export interface Carrier {
  /** Gets the claims, as `user`. Never something that the sender wrote. */
  readonly holder: { user?: Claims };
  /** HTTP headers, which may hold `authorization` or a cookie. */
  readonly headers?: Fields;
  /** A credential from outside the headers, with or without "Bearer". */
  readonly credential?: unknown;
  /** The exception that this kind of context passes on to the sender. */
  refusal(error: Refusal, context: ExecutionContext): Error | Promise<Error>;
}

/** The members that we read of a request, a socket, or a GraphQL context. */
interface Source {
  user?: Claims;
  headers?: Fields;
  req?: Source;
  request?: Source;
  extra?: Source;
  reply?: Source;
  handshake?: Source;
  auth?: Fields;
  connectionParams?: Fields;
  get?(name: string): unknown[];
  getMap?: unknown;
}

const bodyOf = ({ statusCode, code, message }: Refusal): object => ({
  statusCode,
  code,
  message,
});

function httpException(error: Refusal): Error {
  if (error.statusCode === 403) return new ForbiddenException(bodyOf(error));
  const Exception = error.statusCode === 503 ? ServiceUnavailableException : UnauthorizedException;
  return new Exception(bodyOf(error));
}

function httpRefusal(error: Refusal, context: ExecutionContext): Error {
  // RFC 6750 section 3.1: a request with no token gets no error code.
  const kind = error.statusCode === 403 ? 'insufficient_scope' : 'invalid_token';
  const details = ` error="${kind}", error_description="${error.message}"`;
  const response = context.getArgByIndex<{ header(name: string, value: string): void }>(1);
  if (error.statusCode !== 503) {
    response.header('WWW-Authenticate', `Bearer${error.code === 'TOKEN_REQUIRED' ? '' : details}`);
  }
  return httpException(error);
}

async function wsRefusal(error: Refusal): Promise<Error> {
  try {
    return new (await import('@nestjs/websockets')).WsException(bodyOf(error));
  } catch (cause) {
    throw peerError('@nestjs/websockets', cause);
  }
}

async function rpcException(body: object): Promise<Error> {
  try {
    return new (await import('@nestjs/microservices')).RpcException(body);
  } catch (cause) {
    throw peerError('@nestjs/microservices', cause);
  }
}

function rpcRefusal(error: Refusal): Promise<Error> {
  return rpcException(bodyOf(error));
}

/** gRPC has its own codes: UNAVAILABLE, PERMISSION_DENIED and UNAUTHENTICATED. */
function grpcRefusal({ statusCode, code, message }: Refusal): Promise<Error> {
  const status = { code: { 503: 14, 403: 7 }[statusCode] ?? 16, message: `${code}: ${message}` };
  return rpcException(status);
}

function credentialIn(fields: unknown): unknown {
  const { authorization, Authorization } = (fields ?? {}) as Fields;
  return authorization ?? Authorization;
}

/** Undefined for a kind of context that we do not know. */
export function carrierOf(context: ExecutionContext): Carrier | undefined {
  if (context.getType() !== 'http') return carrierBeyondHttp(context);
  const request = context.getArgByIndex<Source>(0);
  return { holder: request, headers: request.headers, refusal: httpRefusal };
}

function carrierBeyondHttp(context: ExecutionContext): Carrier | undefined {
  const [first, second, third] = context.getArgs<[Source, Source?, Source?]>();
  switch (context.getType<string>()) {
    case 'graphql': {
      // For a subscription, `req` is the connection.
      const holder = third?.req ?? third?.request ?? third?.reply?.request ?? third ?? {};
      const parameters = holder.connectionParams ?? third?.connectionParams;
      const headers = holder.headers ?? holder.extra?.request?.headers;
      return { holder, headers, credential: credentialIn(parameters), refusal: httpException };
    }
    case 'ws': {
      const { headers, auth } = first.handshake ?? first.request ?? {};
      const credential = credentialIn(second) ?? credentialIn(auth) ?? auth?.token;
      return { holder: first, headers, credential, refusal: wsRefusal };
    }
    case 'rpc':
      if (second?.getMap) {
        return {
          holder: second,
          credential: second.get?.('authorization')[0],
          refusal: grpcRefusal,
        };
      }
      return { holder: second ?? {}, credential: credentialIn(first), refusal: rpcRefusal };
    default:
      return undefined;
  }
}
