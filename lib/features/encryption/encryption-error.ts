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

/** What a destroyed key encrypted is gone, as if it had been deleted. */
export async function unlessDestroyed<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (error instanceof EncryptionError && error.code === 'KEY_DESTROYED') return undefined;
    throw error;
  }
}
