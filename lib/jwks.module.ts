import {
  type DynamicModule,
  type FactoryProvider,
  Logger,
  Module,
  type ModuleMetadata,
  type OnApplicationShutdown,
  type Provider,
  type Type,
} from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import { JwtAuthGuard } from './guard/jwt-auth.guard.js';
import { jwksController } from './jwks/jwks.controller.js';
import { JwksService } from './jwks/jwks.service.js';
import { Keyring } from './keyring.js';
import type {
  JwksControllerOptions,
  JwksModuleOptions,
  JwksServiceOptions,
} from './options/module-options.js';
import { OptionError, section } from './options/parse.js';
import { parseRouteSettings } from './options/route-settings.js';
import { parseSettings } from './options/settings.js';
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
    inject: factoryClass ? [factoryClass] : options.inject,
    useFactory: async (...injected: unknown[]) =>
      Keyring.start(parseSettings(await create(...injected)), new Logger('JwksModule')),
  };
}

/** Rotates an app's signing keys and secrets. Import it once: it is global. */
@Module({})
export class JwksModule implements OnApplicationShutdown {
  constructor(
    private readonly keyring: Keyring,
    guard: JwtAuthGuard,
    config: ApplicationConfig,
  ) {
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
    const services = [JwksService, SecretService, TokenService, JwtAuthGuard];
    return {
      module: JwksModule,
      global: true,
      imports: options.imports ?? [],
      controllers: route ? [jwksController(route)] : [],
      providers: [
        keyringProvider(options),
        ...(options.useClass ? [options.useClass] : []),
        ...services,
        RotationJob,
      ],
      exports: [Keyring, ...services],
    };
  }

  onApplicationShutdown(): Promise<void> {
    return this.keyring.close();
  }
}
