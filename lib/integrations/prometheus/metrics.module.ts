import { type DynamicModule, Module } from '@nestjs/common';
import { type Counter, register, type Registry, type RegistryContentType } from 'prom-client';
import { Keyring } from '../../core/keyring.js';
import type { VerificationObserver } from '../../core/tokens/verifier.js';
import { VERIFICATION_OBSERVER } from '../../nest/extensions.js';
import { registerMetrics, verificationCounter } from './metrics.js';

const COUNTER = Symbol('COUNTER');

/** Adds the `jwks_*` metrics to a prom-client registry. Serving the registry is up to the app. */
@Module({})
export class JwksMetricsModule {
  /** `registry` defaults to prom-client's global one. */
  static forRoot(options: { registry?: Registry<RegistryContentType> } = {}): DynamicModule {
    const registry = (options.registry ?? register) as Registry;
    const observe =
      (counter: Counter): VerificationObserver =>
      (result, keyState) =>
        counter.inc({ result, key_state: keyState });
    const start = (keyring: Keyring, counter: Counter): object => {
      if (!keyring.verifier.observer) {
        keyring.log.warn(
          'JwksMetricsModule was loaded after JwksModule, so it counts no verifications. ' +
            'Import both in the root module, and not through LazyModuleLoader.',
        );
      }
      return { onApplicationShutdown: registerMetrics(keyring, registry, counter) };
    };
    return {
      module: JwksMetricsModule,
      global: true,
      providers: [
        { provide: COUNTER, useFactory: verificationCounter },
        { provide: VERIFICATION_OBSERVER, inject: [COUNTER], useFactory: observe },
        { provide: 'JWKS_METRICS', inject: [Keyring, COUNTER], useFactory: start },
      ],
      exports: [VERIFICATION_OBSERVER],
    };
  }
}
