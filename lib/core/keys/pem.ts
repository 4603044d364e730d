import { createPrivateKey, type KeyObject } from 'node:crypto';
import { publicKeyOf } from './material.js';
import { MlDsaKey } from './ml-dsa.js';

const BLOCK = /-----BEGIN ([A-Z\d ]+)-----(.*?)-----END \1-----/gs;
const LEGACY_ENCRYPTION =
  /Proc-Type:\s*4,ENCRYPTED\s*DEK-Info:\s*([\w-]+,[\dA-F]{16}(?:[\dA-F]{16})?)/i;

function readBlock(label: string, body: string, passphrase: string | undefined): KeyObject {
  if (label.startsWith('OPENSSH')) {
    throw new Error('it is an OpenSSH key. Convert a copy with: ssh-keygen -p -m PKCS8 -f <copy>');
  }
  const cipher = LEGACY_ENCRYPTION.exec(body)?.[1];
  const isEncrypted = cipher !== undefined || label.startsWith('ENCRYPTED');
  if (isEncrypted && passphrase === undefined) throw new Error('it is encrypted. Set passphrase.');

  const headers = cipher ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${cipher}\n\n` : '';
  const lines =
    body
      .replace(LEGACY_ENCRYPTION, '')
      .replace(/\s/g, '')
      .match(/.{1,64}/g) ?? [];
  const pem = `-----BEGIN ${label}-----\n${headers}${lines.join('\n')}\n-----END ${label}-----\n`;
  try {
    if (!label.includes('PRIVATE')) return publicKeyOf(pem);
    return (
      MlDsaKey.fromDer(Buffer.from(body, 'base64'), 'private') ??
      createPrivateKey({ key: pem, passphrase })
    );
  } catch {
    throw new Error(isEncrypted ? 'the passphrase is wrong.' : `its ${label} block is damaged.`);
  }
}

/** The keys in PEM text, whatever became of its line ends. Of a certificate chain, only the first. */
export function fromPem(text: string, passphrase: string | undefined): KeyObject[] {
  const blocks = [...text.replace(/\\+[rn]/g, '\n').matchAll(BLOCK)].map(
    ([, label = '', body = '']) => ({ label, body }),
  );
  const keys = blocks.filter(({ label }) => label.endsWith(' KEY'));
  const chosen =
    keys.length > 0 ? keys : blocks.filter(({ label }) => label === 'CERTIFICATE').slice(0, 1);
  if (chosen.length === 0) throw new Error('it has no whole key between BEGIN and END lines.');
  return chosen.map(({ label, body }) => readBlock(label, body, passphrase));
}

/** The key in DER bytes, if they hold one. */
export function fromDer(bytes: Buffer): KeyObject | undefined {
  for (const label of ['PRIVATE KEY', 'PUBLIC KEY', 'CERTIFICATE']) {
    try {
      return readBlock(label, bytes.toString('base64'), undefined);
    } catch {
      // It may be the next kind.
    }
  }
  return undefined;
}
