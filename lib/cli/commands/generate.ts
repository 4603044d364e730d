import { randomBytes } from 'node:crypto';
import { integer } from '../../core/common/parse.js';
import { generateSecret, type SigningAlgorithm } from '../../core/keys/algorithms.js';
import { exportKey, generateKeyPair } from '../../core/keys/key-tools.js';
import { MASTER_KEY_BYTES } from '../../core/keys/master-key.js';
import { splitMasterKey } from '../../core/keys/shares.js';
import { jsonLines, Refusal, type Result } from '../output.js';

export const newMasterKey = (): string => randomBytes(MASTER_KEY_BYTES).toString('base64');

interface GenerateFlags {
  algorithm?: SigningAlgorithm;
  modulusLength?: number;
  shares?: string;
  threshold?: string;
  format?: 'pem' | 'jwk';
}

export async function generate(
  kind: 'master-key' | 'secret' | 'key-pair',
  flags: GenerateFlags,
): Promise<Result> {
  if ((flags.shares ?? flags.threshold) !== undefined) {
    if (kind !== 'master-key' || !flags.shares || !flags.threshold) {
      throw new Refusal('--shares and --threshold go together, for a master key.');
    }
    const count = integer(2, 255)(flags.shares, '--shares');
    const shares = await splitMasterKey(
      randomBytes(MASTER_KEY_BYTES),
      count,
      integer(2, count)(flags.threshold, '--threshold'),
    );
    return { json: { shares }, lines: shares };
  }
  if (kind === 'master-key') {
    const masterKey = newMasterKey();
    return { json: { masterKey }, lines: [masterKey] };
  }
  if (kind === 'secret') {
    const secret = generateSecret();
    return { json: { secret }, lines: [secret] };
  }
  const pair = await generateKeyPair(flags.algorithm, { modulusLength: flags.modulusLength });
  if (flags.format === 'jwk') {
    const json = {
      privateKey: exportKey(pair.privateKey, 'jwk'),
      publicKey: exportKey(pair.publicKey, 'jwk'),
    };
    return { json, lines: jsonLines(json) };
  }
  const json = {
    privateKey: exportKey(pair.privateKey, 'pem'),
    publicKey: exportKey(pair.publicKey, 'pem'),
  };
  return { json, lines: (json.privateKey + json.publicKey).trimEnd().split('\n') };
}
