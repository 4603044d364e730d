export { describeKeyStore } from './describe-key-store.js';
