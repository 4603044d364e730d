import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

const app = await NestFactory.create<INestApplication<Server>>(AppModule);
app.enableShutdownHooks();
// The passwords are public, so only this machine can connect unless HOST says otherwise.
await app.listen(process.env.PORT || 3000, process.env.HOST || '127.0.0.1');

const url = `http://127.0.0.1:${(app.getHttpServer().address() as AddressInfo).port}`;
console.log(`
The sample is running. Try:

  PAIR=$(curl -s ${url}/auth/login -d 'username=admin&password=admin')
  TOKEN=$(echo "$PAIR" | cut -d'"' -f4); REFRESH=$(echo "$PAIR" | cut -d'"' -f8)
  curl -s ${url}/me -H "Authorization: Bearer $TOKEN"
  curl -s ${url}/admin/rotate -X POST -H "Authorization: Bearer $TOKEN"
  curl -s ${url}/me -H "Authorization: Bearer $TOKEN"
  curl -s ${url}/.well-known/jwks.json

  PHONE=$(curl -s ${url}/auth/login -A phone -d 'username=admin&password=admin')
  curl -s ${url}/me/logins -H "Authorization: Bearer $TOKEN"
  SID=$(curl -s ${url}/me/logins -H "Authorization: Bearer $TOKEN" | cut -d'"' -f4)
  curl -s ${url}/me/logins/$SID -X DELETE -H "Authorization: Bearer $TOKEN"
  curl -s ${url}/me -H "Authorization: Bearer $(echo "$PHONE" | cut -d'"' -f4)"

  REFRESH=$(curl -s ${url}/auth/refresh -d "refreshToken=$REFRESH" | cut -d'"' -f8)
  curl -s ${url}/auth/logout -d "refreshToken=$REFRESH"
  curl -s ${url}/me -H "Authorization: Bearer $TOKEN"

  LINK=$(curl -s ${url}/auth/send-link -d 'username=demo' | cut -d'"' -f4)
  curl -s "${url}$LINK"
  curl -s "${url}$LINK" -X POST
  curl -s "${url}$LINK" -X POST
`);
