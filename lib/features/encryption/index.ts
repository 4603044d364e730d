export { masterKeyFromShares } from '../../core/keys/shares.js';
export type { BatchProgress, BatchRow, ReencryptBatch } from './batch.js';
export type { EncryptionOptions } from './binding.js';
export { EncryptionError } from './encryption-error.js';
export { EncryptionModule, type EncryptionModuleOptions } from './encryption.module.js';
export { EncryptionService } from './encryption.service.js';
export { TokenizationService, type TokenizeOptions } from './tokenization.service.js';
