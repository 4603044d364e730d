export { ERROR_CODES } from '../tokens/token-error.js';
export { type AuthorizerOptions, createAuthorizer } from './authorizer.js';
export { awsKms } from './kms.js';
export { createRotationHandler, type RotationHandlerOptions } from './rotation-handler.js';
export { awsSecretsStore } from './secrets-store.js';
export {
  createTokenVerifier,
  type TokenVerifierOptions,
  type VerifyResult,
} from './token-verifier.js';
