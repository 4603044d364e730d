export { OneTimeTokenService } from './one-time-token.service.js';
export type { RefreshModuleOptions } from './options.js';
export { type Login, RefreshTokenService, type TokenPair } from './refresh-token.service.js';
export { RefreshModule } from './refresh.module.js';
export { RevocationService } from './revocation.service.js';
