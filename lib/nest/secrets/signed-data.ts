const ESCAPE = Buffer.from('nestjs-jwks-rotation data\0');

function couldBeToken(bytes: Buffer): boolean {
  const header = /^([\w-]+)\.[\w-]*$/.exec(bytes.toString('latin1'))?.[1];
  return (
    header !== undefined && Buffer.from(header, 'base64url').toString().trimStart().startsWith('{')
  );
}

/**
 * The bytes that `signData` signs: the data itself, unless its HMAC would be the signature of a JWT
 * under the same secret. Then, and if it starts with it already, it gets a prefix.
 */
export function bytesToSign(data: string | Uint8Array): Buffer {
  if (typeof data !== 'string' && !ArrayBuffer.isView(data)) {
    throw new TypeError('The data must be text or bytes.');
  }
  const bytes =
    typeof data === 'string'
      ? Buffer.from(data)
      : Buffer.from(data.buffer, data.byteOffset, data.byteLength);
  const needsEscape = couldBeToken(bytes) || ESCAPE.equals(bytes.subarray(0, ESCAPE.length));
  return needsEscape ? Buffer.concat([ESCAPE, bytes]) : bytes;
}
