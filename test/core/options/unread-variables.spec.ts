import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { jwksConfig, JwksModule } from 'nestjs-jwks-rotation';
import { JwksTestingModule } from 'nestjs-jwks-rotation/testing';
import { logs, onCleanUp, startApp, tempFolder } from '../../support/app.js';
import { jwksCommand } from '../../support/cli.js';
import { newMasterKey } from '../../support/stores.js';

const masterKey = newMasterKey();

async function warningsWith(env, options = {}, host = {}) {
  const replaced = jest.replaceProperty(process, 'env', env);
  onCleanUp(() => replaced.restore());
  await startApp(options, host);
  expect(logs.warn.join()).not.toContain(masterKey);
  return logs.warn;
}

const withConfig = () => ({ module: JwksModule.forRootAsync(jwksConfig.asProvider()) });

test('variables that the app does not read are named in one warning', async () => {
  const env = { JWKS_STORE: 'memory:', JWKS_MASTER_KEY: masterKey, JWKS_ISSUER: '' };
  expect(await warningsWith(env, { keysDirectory: tempFolder() })).toEqual([
    expect.stringMatching(/^JWKS_STORE and JWKS_MASTER_KEY are set, but .*jwksConfig/),
  ]);
});

test.each([
  ['JWKS_MASTER_KEY_FILE', /^JWKS_MASTER_KEY_FILE is set, but/],
  ['ACCESS_TOKEN_SECRET_1', /^ACCESS_TOKEN_SECRET_1 is set, but/],
  ['JWKS_STORE', /^JWKS_STORE .*another store/],
  ['JWKS_ROLE', /^JWKS_ROLE .*option role/],
  ['JWKS_MASTERKEY', /^JWKS_MASTERKEY .*Did you mean JWKS_MASTER_KEY\?/],
  ['jwks_master_key', /Did you mean JWKS_MASTER_KEY\?/],
  ['JWK_AUDIENCE', /Did you mean JWKS_AUDIENCE\?/],
  ['JWKS_KEYS_DIR', /Did you mean JWKS_KEYS_DIRECTORY\?/],
  ['JWKS_STORE_URL', /Did you mean JWKS_STORE\?/],
  ['JWKS_MASTERKEY_FILE', /Did you mean JWKS_MASTER_KEY_FILE\?/],
])('%s draws a warning', async (name, warning) => {
  expect(await warningsWith({ [name]: masterKey })).toEqual([expect.stringMatching(warning)]);
});

test("variables that are read, or are the app's own, draw none", async () => {
  const own = {
    JWKS_URI: 'a',
    JWT_ISSUER: 'a',
    JWKS_STORE_PORT: '1',
    ACCESS_TOKEN_EXPIRES_IN: '1h',
  };
  const env = { ...own, JWKS_STORE: 'memory:', JWKS_MASTER_KEY: masterKey };
  expect(await warningsWith(env, {}, withConfig())).toEqual([]);
  expect(await warningsWith(env, { store: 'memory:', masterKey })).toEqual([]);
  expect(await warningsWith(env, {}, { module: JwksTestingModule.forRoot() })).toEqual([]);
});

test('a .env that only the command reads is pointed out, as is a value that only it expands', async () => {
  const folder = tempFolder();
  writeFileSync(join(folder, '.env'), `# JWKS_ISSUER=a\nexport JWKS_MASTER_KEY = ${masterKey}\n`);
  const cwd = jest.spyOn(process, 'cwd').mockReturnValue(folder);
  onCleanUp(() => cwd.mockRestore());
  const env = { JWKS_STORE: 'memory:', JWKS_AUDIENCE: '${APP}-api' };
  expect(await warningsWith(env, {}, withConfig())).toEqual([
    expect.stringMatching(/^JWKS_MASTER_KEY is set, but .*ConfigModule/),
    expect.stringMatching(/^JWKS_AUDIENCE .*expandVariables/),
  ]);
});

test('the command names a near miss too', async () => {
  expect((await jwksCommand(['status'], { JWKS_STOR: 'memory:' })).stderr).toContain(
    'Did you mean JWKS_STORE?',
  );
});
