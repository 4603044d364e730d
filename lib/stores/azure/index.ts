export { azureKeyVaultStore } from './key-vault-store.js';
