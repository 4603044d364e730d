export { passportSecretProvider } from './secret-provider.js';
