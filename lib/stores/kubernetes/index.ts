export { kubernetesStore } from './secrets-store.js';
