import {
  type DynamicModule,
  type FactoryProvider,
  Inject,
  Module,
  type ModuleMetadata,
  type NestModule,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleInit,
  type Provider,
  type Type,
} from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import { OptionError, section } from '../core/common/parse.js';
import { Keyring } from '../core/keyring.js';
import type {
  JwksControllerOptions,
  JwksModuleOptions,
  JwksServiceOptions,
} from '../core/options/module-options.js';
import { parseRouteSettings, type RouteSettings } from '../core/options/route-settings.js';
import { parseSettings, type Settings } from '../core/options/settings.js';
import { KeyEvents } from './events/key-events.js';
import { Gate } from './guard/gate.js';
import { JwtAuthGuard } from './guard/jwt-auth.guard.js';
import { mountResourceMetadata } from './guard/protected-resource.js';
import { RingCheck } from './guard/ring-check.js';
import { JwksRoutes } from './jwks/jwks-routes.js';
import { jwksController } from './jwks/jwks.controller.js';
import { JwksService } from './jwks/jwks.service.js';
import { KeyringHost, KeyringHostModule } from './keyring-host.js';
import { RotationJob } from './secrets/rotation-job.js';
import { SecretService } from './secrets/secret.service.js';
import { TokenService } from './secrets/token.service.js';

/** A class that makes the options, for `useClass` and `useExisting`. */
export interface JwksOptionsFactory {
  createJwksOptions(): JwksServiceOptions | Promise<JwksServiceOptions>;
}

/** The options of `JwksModule.forRootAsync`. Give one of `useFactory`, `useClass` and `useExisting`. */
export interface JwksModuleAsyncOptions extends Pick<ModuleMetadata, 'imports'> {
  inject?: FactoryProvider['inject'];
  useFactory?: FactoryProvider<JwksServiceOptions>['useFactory'];
  useClass?: Type<JwksOptionsFactory>;
  useExisting?: Type<JwksOptionsFactory>;
  /** Given here, because Nest needs routes before any factory runs. `false`: no route. */
  controller?: JwksControllerOptions | false;
}

/** Takes the place of `parseSettings` where a module provides it, as `JwksTestingModule` does. */
export const TO_SETTINGS = Symbol('TO_SETTINGS');
export type ToSettings = (options: JwksServiceOptions) => Settings;

/** Nest's error for a missing provider quotes its token, so this one says the fix. */
const APP_KEYRING = Symbol("JwksModule is missing: add JwksModule.forRoot() to your app's imports");

/** For the providers of a module that needs `JwksModule`. */
export const FROM_JWKS_MODULE: Provider = { provide: Keyring, useExisting: APP_KEYRING };

const anything = (value: unknown): unknown => value;
const checkAsyncNames = section({
  imports: anything,
  inject: anything,
  useFactory: anything,
  useClass: anything,
  useExisting: anything,
  controller: anything,
});

/** A factory, so that the rings are open before any provider that injects a service is made. */
function keyringProvider(options: JwksModuleAsyncOptions): Provider {
  const factoryClass = options.useExisting ?? options.useClass;
  const create: JwksModuleAsyncOptions['useFactory'] = factoryClass
    ? (factory: JwksOptionsFactory) => factory.createJwksOptions()
    : options.useFactory;
  if (!create) throw new OptionError('forRootAsync', 'give useFactory, useClass or useExisting.');
  return {
    provide: Keyring,
    inject: [
      KeyringHost,
      { token: TO_SETTINGS, optional: true },
      ...(factoryClass ? [factoryClass] : (options.inject ?? [])),
    ],
    useFactory: async (
      host: KeyringHost,
      toSettings: ToSettings = parseSettings,
      ...injected: unknown[]
    ) => {
      const given = await create(...injected);
      return host.keyringFor({ options: given, settings: toSettings(given) });
    },
  };
}

function routesProvider(route: RouteSettings | undefined): Provider {
  return {
    provide: JwksRoutes,
    inject: [Keyring, ApplicationConfig],
    useFactory: (keyring: Keyring, config: ApplicationConfig) =>
      route && new JwksRoutes(keyring, route, config),
  };
}

/** Rotates an app's signing keys and secrets. Import it once: it is global. */
@Module({ imports: [KeyringHostModule] })
export class JwksModule
  implements NestModule, OnModuleInit, OnApplicationBootstrap, OnApplicationShutdown
{
  readonly #keyring: Keyring;
  readonly #host: HttpAdapterHost;
  readonly #routes: JwksRoutes | undefined;
  #servesHttp = false;

  constructor(
    keyring: Keyring,
    guard: JwtAuthGuard,
    config: ApplicationConfig,
    host: HttpAdapterHost,
    @Inject(JwksRoutes) routes: JwksRoutes | undefined,
  ) {
    this.#keyring = keyring;
    this.#host = host;
    this.#routes = routes;
    // Added before any APP_GUARD, so that the host's own guards find `request.user`.
    if (keyring.settings.guard.global) config.addGlobalGuard(guard);
  }

  static forRoot(options: JwksModuleOptions = {}): DynamicModule {
    const { controller, ...rest } = options;
    return JwksModule.forRootAsync({ useFactory: () => rest, controller });
  }

  static forRootAsync(options: JwksModuleAsyncOptions): DynamicModule {
    checkAsyncNames(options, 'forRootAsync');
    const route = parseRouteSettings(options.controller);
    const services = [JwksService, SecretService, TokenService, JwtAuthGuard, Gate, KeyEvents];
    return {
      module: JwksModule,
      global: true,
      imports: options.imports ?? [],
      controllers: route ? [jwksController(route.path)] : [],
      providers: [
        keyringProvider(options),
        { provide: APP_KEYRING, useExisting: Keyring },
        ...(options.useClass ? [options.useClass] : []),
        routesProvider(route),
        ...services,
        RotationJob,
        RingCheck,
      ],
      exports: [Keyring, APP_KEYRING, JwksRoutes, ...services],
    };
  }

  /** Nest calls this in an HTTP app only, before it adds any route. */
  configure(): void {
    this.#servesHttp = true;
    this.#routes?.mountJwks(this.#host.httpAdapter);
    mountResourceMetadata(this.#host.httpAdapter, this.#keyring.settings);
  }

  onModuleInit(): void {
    if (this.#servesHttp) this.#routes?.mountDiscovery(this.#host.httpAdapter);
  }

  onApplicationBootstrap(): Promise<void> {
    return this.#keyring.tendStore();
  }

  onApplicationShutdown(): Promise<void> {
    return this.#keyring.close();
  }
}
