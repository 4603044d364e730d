/** A value that cannot be given back. The message holds none of it. */
export class EncryptionError extends Error {
  override readonly name = 'EncryptionError';

  constructor(
    readonly code:
      'NOT_ENCRYPTED' | 'DECRYPTION_FAILED' | 'UNKNOWN_KEY' | 'KEY_DESTROYED' | 'UNKNOWN_TOKEN',
    message: string,
  ) {
    super(message);
  }
}
