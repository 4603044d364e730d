import { Linter } from 'eslint';
import ts from 'typescript-eslint';
import layers from '../scripts/lint-layers.js';

const config: any = {
  files: ['**/*.ts'],
  languageOptions: { parser: ts.parser },
  plugins: { local: { rules: { layers } } },
  rules: { 'local/layers': 'error' },
};
const lint = (file, code) =>
  new Linter().verify(code, config, `lib/${file}.ts`).map(({ message }) => message);

test.each([
  ['core/keyring', "import '../stores/open-store.js'", 'only down the layers'],
  ['core/options/a', "await import('../../stores/aws/kms.js')", 'only down the layers'],
  ['core/ring/a', "import type { A } from '../replica/live-ring.js'", 'only down the layers'],
  ['nest/a', "export * from '../features/sessions/index.js'", 'only down the layers'],
  ['nest/a', "import { A } from 'nestjs-jwks-rotation'", 'only down the layers'],
  ['nest/a', "export * as all from '../cli/output.js'", 'only down the layers'],
  ['nest/a', "type A = import('../cli/output.js').Line", 'only down the layers'],
  ['nest/a', "/`/.test(''); await import('../cli/output.js')", 'only down the layers'],
  ['nest/a', "import '../../test/support/http.js'", 'only down the layers'],
  ['core/keys/a', "import type { Pool } from 'pg'", 'no Nest, driver or SDK'],
  ['features/encryption/batch', "import type { A } from './encryption.service.js'", 'a cycle'],
  ['core/ring/ring', "import './merge.js'", 'a cycle'],
  ['stores/a', "import '@nestjs/common'", 'runs without Nest'],
  ['cli/a', "import '../features/sessions/index.js'", 'runs without Nest'],
  ['elsewhere/a', '', 'in no layer'],
])('the lint rule refuses, in %s: %s', (file, code, message) => {
  expect(lint(file, code)).toEqual([expect.stringContaining(message)]);
});

test('the lint rule lets imports point down', () => {
  expect(lint('nest/a', "import '@nestjs/core'; import '../core/keyring.js'")).toEqual([]);
});
