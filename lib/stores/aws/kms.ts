import type { KMSClient } from '@aws-sdk/client-kms';
import { OptionError, section, text } from '../../core/common/parse.js';
import { lazily, peerError } from '../../core/common/peer.js';
import type { MasterKeyProvider } from '../../core/keys/master-key.js';
import { type AwsOptions, awsOptions, clientConfig, isNamed } from './sdk.js';

const PREFIX = 'aws-kms:';

const loadSdk = lazily(async () => {
  try {
    return await import('@aws-sdk/client-kms');
  } catch (error) {
    throw peerError('@aws-sdk/client-kms', error);
  }
});

/** A symmetric AWS KMS key as the `masterKey`. It is called to open or reseal a ring, never for a request. */
export function awsKms(options: AwsOptions & { keyId: string }): MasterKeyProvider {
  const {
    keyId: KeyId,
    region,
    client: given,
  } = section({ ...awsOptions, keyId: text })(options, 'awsKms');
  if (!KeyId) {
    throw new OptionError('awsKms.keyId', "it is missing. Give the key's id, ARN or alias.");
  }
  const open = lazily(async () => {
    const sdk = await loadSdk();
    const regionOfArn = /^arn:[^:]+:kms:([^:]+):/.exec(KeyId)?.[1];
    return {
      sdk,
      client:
        (given as KMSClient | undefined) ?? new sdk.KMSClient(clientConfig(region ?? regionOfArn)),
    };
  });
  const contextFor = (ring: string): Record<string, string> => ({ 'jwks-ring': ring });

  return {
    async wrap(Plaintext, ring) {
      const { sdk, client } = await open();
      const { CiphertextBlob } = await client.send(
        new sdk.EncryptCommand({ KeyId, Plaintext, EncryptionContext: contextFor(ring) }),
      );
      if (!CiphertextBlob) throw new Error('AWS KMS returned no ciphertext.');
      return PREFIX + Buffer.from(CiphertextBlob).toString('base64url');
    },
    async unwrap(wrapped, ring) {
      if (!wrapped.startsWith(PREFIX)) return undefined;
      const { sdk, client } = await open();
      const CiphertextBlob = Buffer.from(wrapped.slice(PREFIX.length), 'base64url');
      try {
        // Without KeyId, KMS would open a ring that an intruder sealed under a key of their own.
        const command = new sdk.DecryptCommand({
          KeyId,
          CiphertextBlob,
          EncryptionContext: contextFor(ring),
        });
        return (await client.send(command)).Plaintext;
      } catch (error) {
        if (isNamed(error, 'IncorrectKeyException', 'InvalidCiphertextException')) return undefined;
        throw error;
      }
    },
  };
}
