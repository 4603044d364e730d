import { type DynamicModule, Inject, Module, type NestModule } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import type { Provider } from 'oidc-provider';
import { OptionError } from '../../core/common/parse.js';
import { Keyring } from '../../core/keyring.js';
import { FROM_JWKS_MODULE } from '../../nest/jwks.module.js';
import { JwksRoutes } from '../../nest/jwks/jwks-routes.js';
import { LogFollower } from '../sessions/log-follower.js';
import { RevocationList } from '../sessions/revocation-list.js';
import { type AsyncOptions, settingsProvider } from '../state/feature-module.js';
import { FeatureState } from '../state/feature-state.js';
import { OidcService } from './oidc.service.js';
import { OIDC_SETTINGS, type OidcModuleOptions, oidcOptions } from './options.js';
import { PROVIDER, startProvider } from './provider.js';
import { mount } from './routes.js';
import { Rows } from './rows.js';

const LIST = Symbol('LIST');

/** That of `RefreshModule`, in its store. An app without that module gets the same parts here. */
async function revocationList(keyring: Keyring, shared?: RevocationList): Promise<RevocationList> {
  if (shared instanceof RevocationList) return shared;
  if (!keyring.store.state) {
    throw new OptionError(
      'store',
      'this kind holds only keys, and OidcModule keeps logins. Import RefreshModule.forRoot({ store }) with a database URL.',
    );
  }
  const state = await FeatureState.open(keyring, undefined, 'sessions');
  return new RevocationList(keyring, state, await LogFollower.start(keyring, state));
}

/** An OpenID provider on the app's keys. Import it once, beside `JwksModule`: it is global. */
@Module({ providers: [FROM_JWKS_MODULE] })
export class OidcModule implements NestModule {
  readonly #provider: Provider;
  readonly #host: HttpAdapterHost;

  constructor(@Inject(PROVIDER) provider: Provider, host: HttpAdapterHost) {
    this.#provider = provider;
    this.#host = host;
  }

  static forRoot(options: OidcModuleOptions): DynamicModule {
    return OidcModule.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync(options: AsyncOptions<OidcModuleOptions>): DynamicModule {
    return {
      module: OidcModule,
      global: true,
      imports: options.imports ?? [],
      providers: [
        settingsProvider(OIDC_SETTINGS, options, oidcOptions),
        {
          provide: LIST,
          inject: [Keyring, { token: RevocationList, optional: true }],
          useFactory: revocationList,
        },
        {
          provide: Rows,
          inject: [LIST, Keyring],
          useFactory: (list: RevocationList, { denyList }: Keyring) => new Rows(list, denyList),
        },
        {
          provide: PROVIDER,
          inject: [Keyring, OIDC_SETTINGS, { token: JwksRoutes, optional: true }, LIST, Rows],
          useFactory: startProvider,
        },
        OidcService,
      ],
      exports: [OidcService],
    };
  }

  /** Nest calls this before it adds any route, so the discovery document of `JwksModule` gives way. */
  configure(): void {
    mount(this.#provider, this.#host.httpAdapter);
  }
}
