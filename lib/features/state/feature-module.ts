import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';

/** The options of an opt-in module's `forRootAsync`. */
export interface AsyncOptions<Options> extends Pick<ModuleMetadata, 'imports'> {
  inject?: FactoryProvider['inject'];
  useFactory: FactoryProvider<Options>['useFactory'];
}

/** Provides what `useFactory` makes, once it is parsed. */
export function settingsProvider<Options>(
  provide: symbol,
  { inject, useFactory }: AsyncOptions<Options>,
  parse: (options: Options) => unknown,
): FactoryProvider {
  return {
    provide,
    inject,
    useFactory: async (...injected: unknown[]) => parse(await useFactory(...injected)),
  };
}
