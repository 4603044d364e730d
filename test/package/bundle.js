// node bundle.js <bundler> <entry> <folder> <cjs|esm> [<external>...]
// Bundles a compiled program, with all of its dependencies but the externals, as <folder>/main.<c|m>js.
import { resolve } from 'node:path';
import { promisify } from 'node:util';

const [bundler, entry, folder, format, ...externals] = process.argv.slice(2);
const isEsm = format === 'esm';
const ending = isEsm ? 'mjs' : 'cjs';

if (bundler === 'esbuild') {
  // Express is CommonJS, and esbuild gives an ES module no `require` of its own.
  const banner = "const require = (await import('node:module')).createRequire(import.meta.url);";
  await (
    await import('esbuild')
  ).build({
    entryPoints: [entry],
    outfile: `${folder}/main.${ending}`,
    bundle: true,
    platform: 'node',
    format,
    banner: { js: isEsm ? banner : '' },
    external: externals,
  });
} else {
  const run =
    bundler === 'rspack'
      ? (await import('@rspack/core')).rspack
      : (await import('webpack')).default;
  const stats = await promisify(run)({
    entry: resolve(entry),
    mode: 'production',
    optimization: { minimize: false },
    target: 'node20',
    experiments: bundler === 'webpack' ? { outputModule: isEsm } : {},
    output: {
      path: resolve(folder),
      filename: `main.${ending}`,
      chunkFilename: `[id].${ending}`,
      module: isEsm,
      library: { type: isEsm ? 'module' : 'commonjs2' },
    },
    externals,
    externalsType: isEsm ? 'module-import' : 'commonjs',
  });
  console.log(stats.toString('errors-warnings'));
  if (stats.hasErrors()) process.exitCode = 1;
}
