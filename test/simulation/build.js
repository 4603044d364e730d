// The package does not export the keyring, so the simulation has a build of its own.
import { buildSync } from 'esbuild';

buildSync({
  stdin: {
    resolveDir: 'lib',
    contents: `
      export { JwksService, SecretService, TokenService } from './index.js';
      export { Keyring } from './core/keyring.js';
      export { parseSettings } from './core/options/settings.js';`,
  },
  outfile: '.cache/simulation.js',
  bundle: true,
  format: 'esm',
  platform: 'node',
  packages: 'external',
});
