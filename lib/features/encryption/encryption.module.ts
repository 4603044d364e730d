import { type DynamicModule, Module } from '@nestjs/common';
import { duration, section } from '../../core/common/parse.js';
import { Keyring } from '../../core/keyring.js';
import type { Duration } from '../../core/options/module-options.js';
import { store } from '../../core/options/settings.js';
import type { KeyStore } from '../../core/replica/key-store.js';
import { FROM_JWKS_MODULE } from '../../nest/jwks.module.js';
import { type AsyncOptions, settingsProvider } from '../state/feature-module.js';
import { FeatureState } from '../state/feature-state.js';
import { EncryptionService } from './encryption.service.js';
import { TokenizationService } from './tokenization.service.js';

export interface EncryptionModuleOptions {
  /** How long a data key encrypts. Default: 90 days. A bare number is milliseconds. */
  rotationInterval?: Duration;
  /** Where tokenized values live. Default: the store of `JwksModule`, which always holds the keys. */
  store?: KeyStore | string;
}

const SETTINGS = Symbol('ENCRYPTION_SETTINGS');
const encryptionOptions = section({ rotationInterval: duration('milliseconds'), store });

type Settings = ReturnType<typeof encryptionOptions>;

/** Encryption and tokenization of stored data. Import it once, beside `JwksModule`: it is global. */
@Module({ providers: [FROM_JWKS_MODULE] })
export class EncryptionModule {
  static forRoot(options: EncryptionModuleOptions = {}): DynamicModule {
    return EncryptionModule.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync(options: AsyncOptions<EncryptionModuleOptions>): DynamicModule {
    return {
      module: EncryptionModule,
      global: true,
      imports: options.imports ?? [],
      providers: [
        settingsProvider(SETTINGS, options, (given) => encryptionOptions(given, '')),
        {
          provide: EncryptionService,
          inject: [Keyring, SETTINGS],
          useFactory: async (keyring: Keyring, { rotationInterval, store }: Settings) => {
            const hadKeys = (): Promise<boolean> =>
              FeatureState.wasUsed(keyring, store, 'tokenization');
            return new EncryptionService(
              ...(await keyring.addDataRings(rotationInterval, hadKeys)),
              keyring.reporter.auditor,
            );
          },
        },
        {
          provide: TokenizationService,
          inject: [Keyring, SETTINGS, EncryptionService],
          useFactory: (keyring: Keyring, settings: Settings, encryption: EncryptionService) =>
            new TokenizationService(encryption, () =>
              FeatureState.open(keyring, settings.store, 'tokenization'),
            ),
        },
      ],
      exports: [EncryptionService, TokenizationService],
    };
  }
}
