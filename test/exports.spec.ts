// Programs keep working, so a name here never goes. One that is added is added on purpose.
import { execFileSync } from 'node:child_process';
import { ENTRIES } from '../scripts/entries.js';

const EXPORTS = {
  '.': 'AcceptKeys CurrentUser JwksModule JwksService JwtAuthGuard KeyEvents OptionalAuth Public Roles Scopes SecretKeyId SecretService TokenClaims TokenError TokenService exportKey generateKeyPair generateSecret jwksConfig memoryStore rotateIfDue',
  './postgres': 'postgresStore',
  './mysql': 'mysqlStore',
  './mongodb': 'mongodbStore',
  './redis': 'redisStore',
  './testing':
    'JwksTestingModule TestTokens describeKeyProvider describeKeyStore describeStateStore',
  './jwt': 'RotatingJwtService',
  './passport': 'passportSecretProvider',
  './prometheus': 'JwksMetricsModule',
  './terminus': 'JwksHealthIndicator',
  './notify': 'sentry slack slackCommand webhook',
  './aws':
    'ERROR_CODES awsKms awsKmsKeys awsSecretsStore createAuthorizer createRotationHandler createTokenVerifier',
  './gcp': 'gcpKms gcpSecretsStore',
  './azure': 'azureKeyVaultStore azureKms',
  './vault': 'vaultKeys vaultKms vaultStore',
  './pkcs11': 'pkcs11Keys',
  './kubernetes': 'kubernetesStore',
  './serverless': 'rotateIfDue',
  './refresh': 'OneTimeTokenService RefreshModule RefreshTokenService RevocationService',
  './encryption':
    'EncryptionError EncryptionModule EncryptionService TokenizationService masterKeyFromShares',
  './tenants': 'AcceptTenant CurrentTenant TenantService TenantsModule',
  './oidc': 'OidcModule OidcService',
};

test('the package exports these values, from these paths', async () => {
  const found = {};
  for (const { specifier } of ENTRIES) {
    found[specifier.replace('nestjs-jwks-rotation', '.')] = Object.keys(await import(specifier))
      .sort()
      .join(' ');
  }
  expect(found).toEqual(EXPORTS);
});

test('the ESM build of /aws loads no code that rotates, which a Lambda would pay for', () => {
  const program = `
    const session = new (await import('node:inspector')).Session();
    session.connect();
    session.post('Debugger.enable');
    session.on('Debugger.scriptParsed', ({ params }) => console.log(params.url));
    await import('nestjs-jwks-rotation/aws');`;
  const loaded = execFileSync(process.execPath, ['--input-type=module', '-e', program]).toString();
  expect(loaded).toContain('/lambda/aws/index.js');
  expect(loaded).not.toMatch(/croner|@nestjs/);
});
