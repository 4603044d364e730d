export { JwksHealthIndicator } from './jwks.health.js';
