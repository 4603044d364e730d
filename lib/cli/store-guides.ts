import { placeOf } from '../stores/kubernetes/place.js';
import { kubernetesRole, vaultPolicy } from './permissions.js';

/** What `jwks init` tells of each store, by its URL scheme. */
interface StoreGuide {
  readonly label: string;
  /** An example to edit. */
  readonly url?: string;
  readonly packages: readonly string[];
  /** Whether it needs no master key. */
  readonly guardsSecrets?: boolean;
  /** How to deploy, with the least permissions, given the options in its URL. */
  steps(options: Readonly<Record<string, string>>): string[];
}

const sqlSteps: StoreGuide['steps'] = ({ table = 'jwks_rings' }) => [
  `The first start creates the table ${table}. After that the app needs only:`,
  `  GRANT SELECT, INSERT, UPDATE ON ${table} TO app;`,
  'Logins and tokenized values need two more tables: see docs/databases.md.',
];

function followerSteps(scheduler: string): string[] {
  return [
    "To keep the apps read-only, give them role: 'follow', and run this before their first start",
    `and then hourly, from ${scheduler}:`,
    "  import { rotateIfDue } from 'nestjs-jwks-rotation/serverless';",
    '  await rotateIfDue(); // reads the same variables',
  ];
}

/** The steps for a cloud store: who reads, who writes, and what runs the schedule. */
function cloudSteps(read: string, write: string, scheduler: string): string[] {
  return [
    `Every app needs: ${read}`,
    `Whatever rotates also needs: ${write}`,
    ...followerSteps(scheduler),
  ];
}

const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);

export const STORE_GUIDES: Record<string, StoreGuide> = {
  file: {
    label: 'Files (one machine)',
    packages: [],
    steps: () => ['Put the folder on a disk that survives restarts, writable only by the app.'],
  },
  postgres: {
    label: 'PostgreSQL',
    url: 'postgres://app@localhost/app',
    packages: ['pg'],
    steps: sqlSteps,
  },
  mysql: {
    label: 'MySQL or MariaDB',
    url: 'mysql://app@localhost/app',
    packages: ['mysql2'],
    steps: (options) => [
      ...sqlSteps(options),
      'For TLS, add ?ssl-mode=VERIFY_IDENTITY to the URL.',
    ],
  },
  mongodb: {
    label: 'MongoDB',
    url: 'mongodb://localhost/app',
    packages: ['mongodb'],
    steps: ({ collection = 'jwks_rings' }) => [
      `The first start creates the collection ${collection}. The app needs the role readWrite.`,
    ],
  },
  redis: {
    label: 'Redis',
    url: 'redis://localhost:6379',
    packages: ['ioredis'],
    steps: ({ prefix = 'jwks:' }) => [
      'Turn persistence on (appendonly yes). The app needs only:',
      `  ACL SETUSER app on ~${prefix}* &${prefix}* +@connection +info +eval +hget +hmget +hset +publish +subscribe`,
    ],
  },
  'aws-secrets': {
    label: 'AWS Secrets Manager',
    url: 'aws-secrets://my-app/jwks?region=us-east-1',
    packages: ['@aws-sdk/client-secrets-manager'],
    guardsSecrets: true,
    steps: ({ prefix = 'jwks' }) =>
      cloudSteps(
        `secretsmanager:GetSecretValue on arn:aws:secretsmanager:*:*:secret:${prefix}/*`,
        'secretsmanager:CreateSecret, PutSecretValue and UpdateSecretVersionStage on the same',
        'a Lambda on an EventBridge schedule',
      ),
  },
  'gcp-secrets': {
    label: 'Google Secret Manager',
    url: 'gcp-secrets://my-project/jwks',
    packages: ['@google-cloud/secret-manager'],
    guardsSecrets: true,
    steps: ({ prefix = 'jwks' }) =>
      cloudSteps(
        `secretmanager.versions.access and secretmanager.secrets.get on the secrets ${prefix}-*`,
        'secretmanager.secrets.create and .update, and secretmanager.versions.add and .destroy',
        'a Cloud Run job on Cloud Scheduler',
      ),
  },
  'azure-keyvault': {
    label: 'Azure Key Vault',
    url: 'azure-keyvault://my-vault/jwks?container=https://myaccount.blob.core.windows.net/jwks',
    packages: ['@azure/keyvault-secrets', '@azure/storage-blob', '@azure/identity'],
    guardsSecrets: true,
    steps: () => [
      'Create the Blob Storage container.',
      ...cloudSteps(
        'Key Vault Secrets User on the vault, and Storage Blob Data Reader on the container',
        'the actions secrets/setSecret and secrets/update on the vault, and Storage Blob Data Contributor',
        'a function with a timer trigger',
      ),
    ],
  },
  vault: {
    label: 'Vault or OpenBao',
    url: 'vault://vault.example.com:8200/secret/jwks',
    packages: [],
    guardsSecrets: true,
    steps: ({ mount = 'secret', prefix = 'jwks' }) => [
      'Set VAULT_TOKEN to a periodic token. Or add to the URL ?role=my-app for Kubernetes auth,',
      'or ?tokenFile=/run/vault/token for Vault Agent. The mount must be KV version 2.',
      'Whatever rotates needs this policy. An app that only reads needs no "create" or "update" on the first path.',
      ...indented(vaultPolicy(mount, prefix)),
      ...followerSteps('any scheduler'),
    ],
  },
  kubernetes: {
    label: 'Kubernetes Secrets',
    url: 'kubernetes://my-namespace/jwks',
    // Version 2 needs Node 22.
    packages: ['@kubernetes/client-node@1'],
    guardsSecrets: true,
    steps: (options) => [
      'Turn on encryption at rest for Secrets, or set a master key too.',
      'Bind this Role to whatever rotates. An app that only reads needs only the first rule, with "get".',
      ...indented(kubernetesRole(placeOf(options))),
      'Each secret of your own needs one more name, which the error at the start tells you.',
      'With tenants, remove resourceNames, and give the keys a namespace of their own.',
      ...followerSteps('a CronJob'),
    ],
  },
};
