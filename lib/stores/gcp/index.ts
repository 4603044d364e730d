export { gcpSecretsStore } from './secrets-store.js';
