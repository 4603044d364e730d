import {
  OneTimeTokenService,
  RefreshModule,
  RefreshTokenService,
  RevocationService,
} from 'nestjs-jwks-rotation/refresh';
import { startApp } from '../../support/app.js';

export async function startWithRefresh(options = {}, own = {}, host: any = {}) {
  const imports = [RefreshModule.forRoot(own), ...(host.imports ?? [])];
  const started = await startApp(options, { ...host, imports });
  const { app } = started;
  return {
    ...started,
    sessions: app.get(RefreshTokenService),
    links: app.get(OneTimeTokenService),
    revocation: app.get(RevocationService),
  };
}
