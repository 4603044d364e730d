export { describeKeyStore } from './describe-key-store.js';
export { describeStateStore } from './describe-state-store.js';
export { JwksTestingModule, TestTokens } from './jwks-testing.module.js';
