import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Metadata } from '@grpc/grpc-js';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, UseGuards } from '@nestjs/common';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { GraphQLModule, Query, Resolver, Subscription } from '@nestjs/graphql';
import { ClientProxyFactory, GrpcMethod, MessagePattern, Transport } from '@nestjs/microservices';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { createClient } from 'graphql-ws';
import { CurrentUser, JwtAuthGuard } from 'nestjs-jwks-rotation';
import { firstValueFrom } from 'rxjs';
import { io } from 'socket.io-client';
import WebSocket from 'ws';
import { onCleanUp, startApp, tempFolder } from '../../support/app.js';
import { sparePort } from '../../support/servers.js';

describe('GraphQL', () => {
  @UseGuards(JwtAuthGuard)
  @Resolver()
  class Resolvers {
    @Query('me')
    me(@CurrentUser('sub') sub) {
      return sub;
    }

    @Subscription('greeting')
    async *greeting(@CurrentUser('sub') sub) {
      yield { greeting: sub };
    }
  }
  const start = () =>
    startApp(
      {},
      {
        providers: [Resolvers],
        imports: [
          GraphQLModule.forRoot({
            driver: ApolloDriver,
            typeDefs: 'type Query { me: String } type Subscription { greeting: String }',
            subscriptions: { 'graphql-ws': true },
          } as any),
        ],
      },
    );

  test('guards a query', async () => {
    const { http, jwks } = await start();
    const ask = async (headers) =>
      (await http.post('/graphql').set(headers).send({ query: '{ me }' })).body;
    expect(await ask({ Authorization: `Bearer ${await jwks.sign({ sub: 'a' })}` })).toEqual({
      data: { me: 'a' },
    });
    expect((await ask({})).errors[0].extensions).toMatchObject({
      code: 'UNAUTHENTICATED',
      originalError: { code: 'TOKEN_REQUIRED' },
    });
  });

  test('guards a subscription', async () => {
    const { url, jwks } = await start();
    const first = async (connectionParams) => {
      const client = createClient({
        url: `${url.replace('http', 'ws')}/graphql`,
        webSocketImpl: WebSocket,
        connectionParams,
      });
      onCleanUp(() => client.dispose());
      return (await client.iterate({ query: 'subscription { greeting }' }).next()).value;
    };
    expect(await first({ Authorization: `Bearer ${await jwks.sign({ sub: 'a' })}` })).toEqual({
      data: { greeting: 'a' },
    });
    expect((await first({ user: { sub: 'a' } })).errors[0].message).toBe('A token is required.');
  });
});

describe('WebSocket gateways', () => {
  @UseGuards(JwtAuthGuard)
  @WebSocketGateway()
  class Gateway {
    @SubscribeMessage('me')
    me(@CurrentUser('sub') sub) {
      return { event: 'me', data: sub };
    }
  }
  const start = (Adapter) =>
    startApp(
      {},
      { providers: [Gateway], setUp: (app) => app.useWebSocketAdapter(new Adapter(app)) },
    );

  test('Socket.IO checks the token of the handshake on each message', async () => {
    const { url, jwks } = await start(IoAdapter);
    const token = await jwks.sign({ sub: 'a' });
    const sockets = [
      { auth: { token } },
      { extraHeaders: { authorization: `Bearer ${token}` } },
    ].map((options) => io(url, { forceNew: true, transports: ['websocket'], ...options }));
    onCleanUp(() => sockets.forEach((socket) => socket.close()));
    const ask = (event) =>
      Promise.all(sockets.map((socket: any) => once(socket.emit('me'), event)));
    expect(await ask('me')).toEqual([['a'], ['a']]);
    await jwks.revokeKey();
    expect((await ask('exception')).flat()).toMatchObject([
      { code: 'TOKEN_REVOKED' },
      { code: 'TOKEN_REVOKED' },
    ]);
  });

  test('ws takes the token from the message', async () => {
    const { url, jwks } = await start(WsAdapter);
    const socket = new WebSocket(url.replace('http', 'ws'));
    onCleanUp(() => socket.terminate());
    await once(socket, 'open');
    const answers = [];
    socket.on('message', (text) => answers.push(JSON.parse(text)));
    socket.send(JSON.stringify({ event: 'me', data: { authorization: 'x' } }));
    socket.send(
      JSON.stringify({ event: 'me', data: { authorization: await jwks.sign({ sub: 'a' }) } }),
    );
    while (!answers.some(({ event }) => event === 'me')) await once(socket, 'message');
    expect(answers.filter(({ event }) => event === 'me')).toEqual([{ event: 'me', data: 'a' }]);
  });
});

describe('microservices', () => {
  async function start(controller, options) {
    const setUp = (app) => (app.connectMicroservice(options), app.startAllMicroservices());
    const { jwks } = await startApp({}, { controllers: [controller], setUp });
    const client: any = ClientProxyFactory.create(options);
    onCleanUp(() => client.close());
    return { client, authorization: `Bearer ${await jwks.sign({ sub: 'a' })}` };
  }

  test('TCP takes the token from the message', async () => {
    @UseGuards(JwtAuthGuard)
    @Controller()
    class Messages {
      @MessagePattern('me')
      me(@CurrentUser('sub') sub) {
        return sub;
      }
    }
    const { client, authorization } = await start(Messages, {
      transport: Transport.TCP,
      options: { host: '127.0.0.1', port: await sparePort() },
    });
    expect(await firstValueFrom(client.send('me', { authorization }))).toBe('a');
    for (const data of [{ user: { sub: 'a' } }, 'text', 0]) {
      await expect(firstValueFrom(client.send('me', data))).rejects.toMatchObject({
        code: 'TOKEN_REQUIRED',
      });
    }
  });

  test('gRPC takes the token from the metadata', async () => {
    @UseGuards(JwtAuthGuard)
    @Controller()
    class Users {
      @GrpcMethod('Users', 'Me')
      me(@CurrentUser('sub') sub) {
        return { sub };
      }
    }
    const protoPath = join(tempFolder(), 'users.proto');
    writeFileSync(
      protoPath,
      'syntax = "proto3"; package t; message User { string sub = 1; } service Users { rpc Me (User) returns (User); }',
    );
    const options = { package: 't', protoPath, url: `127.0.0.1:${await sparePort()}` };
    const { client, authorization } = await start(Users, { transport: Transport.GRPC, options });
    const metadata = new Metadata();
    metadata.set('authorization', authorization);
    expect(await firstValueFrom(client.getService('Users').me({}, metadata))).toEqual({ sub: 'a' });
    await expect(firstValueFrom(client.getService('Users').me({}))).rejects.toMatchObject({
      code: 16,
    });
  });
});

test('a kind of context that the guard does not know is refused', async () => {
  const { app, jwks } = await startApp();
  const context = new ExecutionContextHost(
    [{ headers: { authorization: `Bearer ${await jwks.sign({})}` } }],
    class {},
    () => {},
  );
  expect(await app.get(JwtAuthGuard).canActivate(context)).toBe(true);
  context.setType('telegraf');
  expect(app.get(JwtAuthGuard).canActivate(context)).toBe(false);
});
