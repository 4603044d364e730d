export { JwksMetricsModule } from './metrics.module.js';
