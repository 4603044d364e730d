import { randomUUID } from 'node:crypto';
import { KMSClient } from '@aws-sdk/client-kms';
import { SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { reply, startFake } from './base.js';

const refuse = (__type, Message = __type) => {
  throw { __type, Message };
};

export async function fakeAws() {
  const secrets = new Map();
  const wrapped = new Map();
  const calls = [];
  let clock = 0;

  const find = (id) => {
    const secret = secrets.get(id) ?? refuse('ResourceNotFoundException');
    return secret.isDeleted
      ? refuse('InvalidRequestException', 'It was marked for deletion.')
      : secret;
  };
  const label = (secret, stage, id) => {
    if (stage === 'AWSCURRENT' && secret.labels.AWSCURRENT !== id) {
      secret.before = { ...secret.labels };
      secret.labels.AWSPREVIOUS = secret.labels.AWSCURRENT;
    }
    secret.labels[stage] = id;
  };
  const put = ({
    SecretId,
    SecretString,
    ClientRequestToken: id = randomUUID(),
    VersionStages = ['AWSCURRENT'],
  }) => {
    const secret = find(SecretId);
    if (Buffer.byteLength(SecretString) > 65_536) refuse('ValidationException');
    if (secret.versions.has(id)) {
      return secret.versions.get(id).SecretString === SecretString
        ? { VersionId: id }
        : refuse('ResourceExistsException');
    }
    if (secret.versions.size >= 100) refuse('LimitExceededException');
    secret.versions.set(id, { SecretString, VersionId: id, CreatedDate: ++clock });
    for (const stage of [...VersionStages, ...(secret.labels.AWSCURRENT ? [] : ['AWSCURRENT'])]) {
      label(secret, stage, id);
    }
    return { VersionId: id };
  };

  const operations = {
    CreateSecret({ Name, ...value }: any) {
      if (!/^[\w/+=.@-]{1,512}$/.test(Name)) refuse('ValidationException');
      if (secrets.has(Name) && find(Name)) refuse('ResourceExistsException');
      secrets.set(Name, { versions: new Map(), labels: {}, before: {} });
      return value.SecretString === undefined ? {} : put({ SecretId: Name, ...value });
    },
    PutSecretValue: put,
    GetSecretValue(
      { SecretId, VersionId, VersionStage = VersionId ? undefined : 'AWSCURRENT' },
      isLate,
    ) {
      const secret = find(SecretId);
      const labelled = (!VersionId && isLate() ? secret.before : secret.labels)[VersionStage];
      if (VersionId && VersionStage && labelled !== VersionId) refuse('ResourceNotFoundException');
      return secret.versions.get(VersionId ?? labelled) ?? refuse('ResourceNotFoundException');
    },
    UpdateSecretVersionStage({ SecretId, VersionStage, MoveToVersionId, RemoveFromVersionId }) {
      const secret = find(SecretId);
      const holder = secret.labels[VersionStage];
      const isNoOp = RemoveFromVersionId === undefined && holder === MoveToVersionId;
      if (holder !== RemoveFromVersionId && !isNoOp) {
        refuse(
          'InvalidParameterException',
          `When you move staging label ${VersionStage}, name its holder ${holder}`,
        );
      }
      label(secret, VersionStage, MoveToVersionId);
      return {};
    },
    DescribeSecret({ SecretId }) {
      const { labels, RotationEnabled } = find(SecretId);
      const VersionIdsToStages = {};
      for (const [stage, id] of Object.entries<any>(labels)) {
        if (id) (VersionIdsToStages[id] ??= []).push(stage);
      }
      return { RotationEnabled, VersionIdsToStages };
    },
    Encrypt(input) {
      const CiphertextBlob = btoa(randomUUID());
      wrapped.set(CiphertextBlob, input);
      return { CiphertextBlob };
    },
    Decrypt({ CiphertextBlob, KeyId, EncryptionContext }) {
      const input = wrapped.get(CiphertextBlob);
      if (JSON.stringify(input?.EncryptionContext) !== JSON.stringify(EncryptionContext)) {
        refuse('InvalidCiphertextException');
      }
      return KeyId && KeyId !== input.KeyId
        ? refuse('IncorrectKeyException')
        : { Plaintext: input.Plaintext };
    },
  };

  const fake = await startFake(
    ({ headers, json, isLate }, response) => {
      const [, operation] = headers['x-amz-target'].split('.');
      calls.push({ operation, ...json });
      try {
        if (fake.isDenied) refuse('AccessDeniedException');
        const result = operations[operation](json, isLate);
        if (fake.losesReplyOf !== operation) return result;
        fake.losesReplyOf = undefined;
        return reply(response, 500, { __type: 'InternalServiceError' });
      } catch (error) {
        return reply(response, 400, error);
      }
    },
    (response) => reply(response, 400, { __type: 'ThrottlingException' }),
  );
  const credentials = { accessKeyId: 'dummy', secretAccessKey: 'dummy' };
  const config = {
    endpoint: fake.url,
    region: 'us-east-1',
    credentials,
    defaultsMode: 'standard',
    maxAttempts: 5,
  } as const;
  return Object.assign(fake, {
    secrets,
    calls,
    operations,
    client: new SecretsManagerClient(config),
    kms: new KMSClient(config),
    env: {
      AWS_ENDPOINT_URL: fake.url,
      AWS_REGION: 'us-east-1',
      AWS_ACCESS_KEY_ID: 'dummy',
      AWS_SECRET_ACCESS_KEY: 'dummy',
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_MAX_ATTEMPTS: '5',
    },
  });
}
