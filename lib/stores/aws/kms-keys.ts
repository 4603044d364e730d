import { createHash, createPublicKey } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { KeyMetadata, KeySpec, KMSClient, SignRequest } from '@aws-sdk/client-kms';
import { section } from '../../core/common/parse.js';
import { lazily } from '../../core/common/peer.js';
import type { KeyProvider } from '../../core/keys/key-provider.js';
import { publicPem } from '../../core/keys/material.js';
import {
  labelOf,
  PROVIDED_ALGORITHMS,
  rsaSize,
  type Scheme,
  schemeOf,
  wrongHandle,
} from '../common/provided-keys.js';
import { joseSignature } from './der-signature.js';
import { DescribedKeys } from './described-keys.js';
import { type KmsAccess, openKms } from './kms-client.js';
import { type AwsOptions, awsOptions, isNamed, regionOfArn } from './sdk.js';

const MAX_MESSAGE = 4096;
/** The shortest that AWS allows. The key stops signing at once. */
const DAYS_TO_DELETION = 7;
/** Ends the handle if the SDK repeated `CreateKey`, since each try may have made a key. */
const REPEATED = '+';
const CHECK = "the region, and that the key's description is unchanged";

const CURVES = {
  Ed25519: 'ECC_NIST_EDWARDS25519',
  'P-256': 'ECC_NIST_P256',
  'P-384': 'ECC_NIST_P384',
  'P-521': 'ECC_NIST_P521',
} as const;
const INTEGER_BYTES: Record<string, number> = { 'P-256': 32, 'P-384': 48, 'P-521': 66 };

const specOf = ({ family }: Scheme, modulusLength: number): KeySpec =>
  family === 'RSA' ? `RSA_${rsaSize(modulusLength)}` : CURVES[family];

const arnOf = (handle: string): string =>
  handle.endsWith(REPEATED) ? handle.slice(0, -1) : handle;

const isGoing = (key: KeyMetadata | undefined): boolean =>
  !key || key.KeyState === 'PendingDeletion';

function requestFor({ family, bits, isPss }: Scheme, data: Uint8Array): Omit<SignRequest, 'KeyId'> {
  const isShort = data.length <= MAX_MESSAGE;
  if (family === 'Ed25519') {
    if (isShort) return { SigningAlgorithm: 'ED25519_SHA_512', MessageType: 'RAW', Message: data };
    // Ed25519 of a digest is another scheme, which no JWS verifier takes.
    throw new RangeError(
      `AWS KMS signs at most ${MAX_MESSAGE} bytes with Ed25519, and this token has ${data.length} before ` +
        'its signature. Put less in the token, or use ES256.',
    );
  }
  const rsa = isPss ? 'RSASSA_PSS' : 'RSASSA_PKCS1_V1_5';
  return {
    SigningAlgorithm: `${family === 'RSA' ? rsa : 'ECDSA'}_SHA_${bits}`,
    MessageType: isShort ? 'RAW' : 'DIGEST',
    Message: isShort ? data : createHash(`sha${bits}`).update(data).digest(),
  };
}

/** KMS is eventually consistent, so a new key, or the tag that a policy asks for, may show late. */
async function publicKeyOf({ sdk, client }: KmsAccess, KeyId: string): Promise<string> {
  for (let pause = 100; ; pause *= 2) {
    try {
      const { PublicKey = [] } = await client.send(new sdk.GetPublicKeyCommand({ KeyId }));
      return publicPem(
        createPublicKey({ key: Buffer.from(PublicKey), format: 'der', type: 'spki' }),
      );
    } catch (error) {
      if (pause > 2000 || !isNamed(error, 'NotFoundException', 'AccessDeniedException')) {
        throw error;
      }
      await sleep(pause);
    }
  }
}

/** AWS KMS as the `keyProvider`: it makes each signing key, and signs each token. */
export function awsKmsKeys(options: AwsOptions = {}): KeyProvider {
  const { region, client: given } = section(awsOptions)(options, 'awsKmsKeys');
  const open = lazily(async () => {
    const kms = await openKms(region, given);
    return { ...kms, keys: new DescribedKeys(kms) };
  });

  async function scheduleDeletion(arn: string, name: string): Promise<void> {
    const { sdk, client, keys } = await open();
    const key = await keys.describe(arn);
    if (key && key.Description !== labelOf(name)) throw wrongHandle(name, CHECK);
    if (isGoing(key)) return;
    // moto, on which apps are tested, takes no ARN here.
    const KeyId = key?.KeyId;
    try {
      await client.send(
        new sdk.ScheduleKeyDeletionCommand({ KeyId, PendingWindowInDays: DAYS_TO_DELETION }),
      );
    } catch (error) {
      // Another instance may have come first.
      if (!isGoing(await keys.describe(arn))) throw error;
    }
  }

  return {
    label: 'AWS KMS',
    // A region that the SDK finds is not known yet, and may be found another way on each instance.
    id: `aws-kms:${region ?? ''}`,
    algorithms: PROVIDED_ALGORITHMS,
    async create({ name, alg, modulusLength }) {
      const kms = await open();
      const { KeyMetadata: key, $metadata } = await kms.client.send(
        new kms.sdk.CreateKeyCommand({
          KeySpec: specOf(schemeOf(alg), modulusLength),
          KeyUsage: 'SIGN_VERIFY',
          Description: labelOf(name),
          Tags: [{ TagKey: 'jwks-signing', TagValue: name }],
        }),
      );
      if (!key?.Arn) throw new Error('it returned no key.');
      return {
        handle: $metadata.attempts === 1 ? key.Arn : key.Arn + REPEATED,
        publicKey: await publicKeyOf(kms, key.Arn),
      };
    },
    async sign({ name, handle, alg }, data) {
      const [scheme, KeyId] = [schemeOf(alg), arnOf(handle)];
      const request = requestFor(scheme, data);
      const { sdk, client, keys } = await open();
      if ((await keys.descriptionOf(KeyId)) !== labelOf(name)) throw wrongHandle(name, CHECK);
      const { Signature } = await client.send(new sdk.SignCommand({ KeyId, ...request }));
      if (!Signature) throw new Error('it returned no signature.');
      const size = INTEGER_BYTES[scheme.family];
      return size ? joseSignature(Signature, size) : Signature;
    },
    async destroy({ name, handle }) {
      const { client, keys } = await open();
      if (handle !== undefined) {
        // A key of another region would pass for one that is gone.
        const ours = await (client as Partial<KMSClient>).config?.region();
        if (ours && ours !== regionOfArn(handle)) throw wrongHandle(name, CHECK);
        await scheduleDeletion(arnOf(handle), name);
        if (!handle.endsWith(REPEATED)) return;
      }
      for (const arn of await keys.search(labelOf(name))) await scheduleDeletion(arn, name);
    },
  };
}
