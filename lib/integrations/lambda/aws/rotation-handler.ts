import { callable, section, text } from '../../../core/common/parse.js';
import { generateSecret } from '../../../core/keys/algorithms.js';
import { runHook, type SecretHooks } from '../../../core/replica/hooks.js';
import { type AwsOptions, awsOptions, Secrets } from '../../../stores/aws/sdk.js';
import { readField, writeField } from './secret-field.js';

/** The hooks are needed only where another system must learn the secret. `keyId` is the secret's id. */
export interface RotationHandlerOptions extends AwsOptions, Partial<Omit<SecretHooks, 'finish'>> {
  /** The member that holds the secret, if the value is JSON. */
  field?: string;
}

interface RotationEvent {
  Step: string;
  SecretId: string;
  ClientRequestToken: string;
  RotationToken?: string;
}

const handlerOptions = section({
  ...awsOptions,
  field: text,
  create: callable,
  set: callable,
  test: callable,
});

/** The Lambda handler for the four steps of a Secrets Manager rotation. Each is safe to repeat. */
export function createRotationHandler(
  options: RotationHandlerOptions = {},
): (event: RotationEvent) => Promise<void> {
  const { field, ...access } = handlerOptions(options, 'createRotationHandler');
  const { create = generateSecret } = options;
  const secrets = new Secrets(access);

  return async ({ Step, SecretId: keyId, ClientRequestToken: token, RotationToken }) => {
    const step = /^(create|set|test|finish)_?secret$/i.exec(Step)?.[1]?.toLowerCase();
    if (!step) throw new Error(`${JSON.stringify(Step)} is not a rotation step.`);
    const { RotationEnabled, VersionIdsToStages = {} } = await secrets.describe(keyId);
    const stages = VersionIdsToStages[token] ?? [];
    if (!RotationEnabled) throw new Error(`Rotation is not enabled for ${keyId}.`);
    if (stages.includes('AWSCURRENT')) return;
    if (!stages.includes('AWSPENDING')) {
      throw new Error(`The version ${token} of ${keyId} is not AWSPENDING.`);
    }

    const old = await secrets.get(keyId);
    const next = await secrets.get(keyId, { VersionId: token, VersionStage: 'AWSPENDING' });
    const current = old && readField(old.text, field);
    if (step === 'create') {
      if (next) return;
      const secret = await runHook('create', create, { keyId, current });
      await secrets.put(
        keyId,
        writeField(old?.text, field, secret),
        token,
        'AWSPENDING',
        RotationToken,
      );
      return;
    }
    if (!next) throw new Error(`The version ${token} of ${keyId} has no value yet.`);
    const context = { keyId, current, pending: readField(next.text, field) };
    if (step === 'set' && options.set) await runHook('set', options.set, context);
    if (step === 'test' && options.test) await runHook('test', options.test, context);
    if (step !== 'finish') return;

    // A value that was put during the rotation may answer a leak, and must not be overwritten.
    if (old && old.createdAt > next.createdAt) {
      throw new Error(
        `${keyId} was changed during this rotation. Remove the AWSPENDING label, and rotate again.`,
      );
    }
    await secrets.move(keyId, 'AWSCURRENT', old?.version, token);
    await secrets.move(keyId, 'AWSPENDING', token, undefined);
  };
}
