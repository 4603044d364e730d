import { type DynamicModule, Module } from '@nestjs/common';
import { section, text } from '../../core/common/parse.js';
import { Keyring } from '../../core/keyring.js';
import { FROM_JWKS_MODULE } from '../../nest/jwks.module.js';
import { type AsyncOptions, settingsProvider } from '../state/feature-module.js';
import { FeatureState } from '../state/feature-state.js';
import { Families } from './families.js';
import { LogFollower } from './log-follower.js';
import { LoginIndex } from './login-index.js';
import { OAuthEndpoints } from './oauth-endpoints.js';
import { oauthController } from './oauth.controller.js';
import { OneTimeTokenService } from './one-time-token.service.js';
import {
  REFRESH_SETTINGS,
  type RefreshModuleOptions,
  refreshOptions,
  type RefreshServiceOptions,
  type RefreshSettings,
} from './options.js';
import { RefreshTokenService } from './refresh-token.service.js';
import { RevocationList } from './revocation-list.js';
import { RevocationService } from './revocation.service.js';

/** Refresh tokens, one-time tokens and logout. Import it once, beside `JwksModule`: it is global. */
@Module({ providers: [FROM_JWKS_MODULE] })
export class RefreshModule {
  static forRoot({ controller, ...options }: RefreshModuleOptions = {}): DynamicModule {
    return RefreshModule.forRootAsync({ controller, useFactory: () => options });
  }

  static forRootAsync(
    options: AsyncOptions<RefreshServiceOptions> & Pick<RefreshModuleOptions, 'controller'>,
  ): DynamicModule {
    const { controller, imports = [] } = options;
    const route =
      controller && section({ path: text })(controller === true ? {} : controller, 'controller');
    const services = [RefreshTokenService, OneTimeTokenService, RevocationService];
    return {
      module: RefreshModule,
      global: true,
      imports,
      controllers: route ? [oauthController(route.path ?? 'oauth')] : [],
      providers: [
        settingsProvider(REFRESH_SETTINGS, options, (given) => refreshOptions(given, '')),
        {
          provide: FeatureState,
          inject: [Keyring, REFRESH_SETTINGS],
          useFactory: (keyring: Keyring, { store }: RefreshSettings) =>
            FeatureState.open(keyring, store, 'sessions'),
        },
        {
          provide: LogFollower,
          inject: [Keyring, FeatureState],
          useFactory: (keyring: Keyring, state: FeatureState) => LogFollower.start(keyring, state),
        },
        RevocationList,
        {
          provide: LoginIndex,
          inject: [FeatureState],
          useFactory: (state: FeatureState) => new LoginIndex(state, () => state.clock.now),
        },
        Families,
        ...services,
        ...(route ? [OAuthEndpoints] : []),
      ],
      exports: [...services, RevocationList],
    };
  }
}
