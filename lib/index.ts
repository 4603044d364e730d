export { exportKey, generateKeyPair } from './by-hand.js';
export { KeyEvents } from './events/key-events.js';
export { AcceptKeys, CurrentUser, Public } from './guard/decorators.js';
export { JwtAuthGuard } from './guard/jwt-auth.guard.js';
export { Roles, Scopes } from './guard/permissions.js';
export { jwksConfig } from './jwks.config.js';
export { JwksModule, type JwksModuleAsyncOptions, type JwksOptionsFactory } from './jwks.module.js';
export { JwksService } from './jwks/jwks.service.js';
export { generateSecret } from './keys/algorithms.js';
export type { MasterKeyProvider } from './keys/master-key.js';
export {
  type JwksControllerOptions,
  type JwksModuleOptions,
  type JwksServiceOptions,
  SecretKeyId,
} from './options/module-options.js';
export type { SignOptions, VerifyOptions } from './options/token-options.js';
export type { KeyEvent, Notifier } from './ring/events.js';
export type { SecretHooks } from './ring/hooks.js';
export type { KeyStore, RingDocument } from './ring/key-store.js';
export type { KeyInfo } from './ring/ring.js';
export { SecretService } from './secrets/secret.service.js';
export { TokenService } from './secrets/token.service.js';
export { rotateIfDue } from './serverless/index.js';
export { memoryStore } from './stores/memory-store.js';
export type { Claims } from './tokens/claims.js';
export { TokenError } from './tokens/token-error.js';
