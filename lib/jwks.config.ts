import { optionsFromEnvironment } from './options/environment.js';
import type { JwksServiceOptions } from './options/module-options.js';

const read = (): JwksServiceOptions => optionsFromEnvironment(process.env);

/**
 * The options from the environment, as a `@nestjs/config` namespace called `jwks`:
 * `JwksModule.forRootAsync(jwksConfig.asProvider())`.
 */
// This is what `registerAs('jwks', read)` returns. Importing it would make every app load
// @nestjs/config, whose latest release the Jest of a Nest 11 project cannot load.
export const jwksConfig = Object.assign(() => read(), {
  KEY: 'CONFIGURATION(jwks)',
  PARTIAL_CONFIGURATION_KEY: 'jwks',
  asProvider: (): { useFactory: () => JwksServiceOptions } => ({ useFactory: read }),
});
