import { type DynamicModule, Module } from '@nestjs/common';
import { register, type Registry, type RegistryContentType } from 'prom-client';
import { Keyring } from '../../core/keyring.js';
import { FROM_JWKS_MODULE } from '../../nest/jwks.module.js';
import { registerMetrics } from './metrics.js';

/** Adds the `jwks_*` metrics to a prom-client registry. Serving the registry is up to the app. */
@Module({ providers: [FROM_JWKS_MODULE] })
export class JwksMetricsModule {
  /** `registry` defaults to prom-client's global one. */
  static forRoot(options: { registry?: Registry<RegistryContentType> } = {}): DynamicModule {
    const useFactory = (keyring: Keyring): object => ({
      onApplicationShutdown: registerMetrics(keyring, (options.registry ?? register) as Registry),
    });
    return {
      module: JwksMetricsModule,
      providers: [{ provide: 'JWKS_METRICS', inject: [Keyring], useFactory }],
    };
  }
}
