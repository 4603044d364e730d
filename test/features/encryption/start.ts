import {
  EncryptionModule,
  EncryptionService,
  TokenizationService,
} from 'nestjs-jwks-rotation/encryption';
import { startApp } from '../../support/app.js';
import { newMasterKey } from '../../support/stores.js';

export const masterKey = newMasterKey();

export async function startWithEncryption(options = {}) {
  const started = await startApp(
    { masterKey, ...options },
    { imports: [EncryptionModule.forRoot()] },
  );
  return {
    ...started,
    encryption: started.app.get(EncryptionService),
    vault: started.app.get(TokenizationService),
  };
}
