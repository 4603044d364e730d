import { ENTRIES } from './scripts/entries.js';

const project = (displayName, pattern) => ({
  displayName,
  roots: ['<rootDir>/lib', '<rootDir>/test'],
  testMatch: [`<rootDir>/test/**/*.${pattern}.ts`],
  testEnvironmentOptions: { globalsCleanup: 'on' },
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true }] },
  moduleNameMapper: {
    ...Object.fromEntries(
      ENTRIES.map(({ specifier, file }) => [`^${specifier}$`, `<rootDir>/lib/${file}.ts`]),
    ),
    // @fastify/middie requires the ESM-only version 9, which Jest cannot do before Node 24.9.
    '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
});

export default {
  testTimeout: 60_000,
  maxWorkers: 2,
  projects: [
    project('main', 'spec'),
    // These compile and run the code in the docs, and the sample.
    project('docs', 'docs'),
    // These need programs other than Node, which .ci/run installs.
    project('outside', 'outside'),
    project('drill', 'drill'),
    // These read the public test data in ../shared.
    project('shared', 'shared'),
    // These install the packed tarball into new projects.
    { ...project('package', 'package'), globalSetup: '<rootDir>/test/package/pack.js' },
  ],
};
