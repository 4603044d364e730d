import { messageOf } from '../common/log.js';
import { withTimeLimit } from '../common/timing.js';

interface HookContext {
  readonly keyId: string;
  /** Undefined for the first secret, and after a revocation. */
  readonly current: string | undefined;
}

/** How another system learns a secret. After a failure or a crash, a hook is called again. */
export interface SecretHooks {
  /** Makes the next secret. Default: 64 random bytes as hex. */
  create?: (context: HookContext) => string | Promise<string>;
  /** Gives the pending secret to the other system, which should go on taking the current one too. */
  set: (context: HookContext & { pending: string }) => unknown;
  /** Throws, or returns false, unless the pending secret works. */
  test: (context: HookContext & { pending: string }) => unknown;
  /** Called when the new secret is current. */
  finish?: (context: { keyId: string; current: string; previous: string | undefined }) => unknown;
}

export const HOOK_TIME_LIMIT = 30_000;

/** Calls a hook within its time limit. Its error may quote a secret, so those are blanked out. */
export async function runHook<Context extends { keyId: string }, T>(
  name: string,
  hook: (context: Context) => T | Promise<T>,
  context: Context,
): Promise<T> {
  try {
    const result = await withTimeLimit(
      Promise.resolve().then(() => hook(context)),
      HOOK_TIME_LIMIT,
    );
    if (name === 'test' && result === false) throw new Error('it returned false.');
    if (name === 'create' && (typeof result !== 'string' || !result.trim())) {
      throw new Error('it must return text.');
    }
    return result;
  } catch (error) {
    const { keyId, ...secrets } = context;
    // A secret may have parts, such as a user and a password, and an error may quote only one.
    const parts = Object.values(secrets).flatMap((secret) =>
      typeof secret === 'string' ? [secret, ...(secret.match(/[\w+/=-]{16,}/g) ?? [])] : [],
    );
    const message = parts.reduce(
      (text, part) => text.replaceAll(part, '<secret>'),
      messageOf(error),
    );
    throw new Error(`The ${name} hook of "${keyId}" failed: ${message}`);
  }
}
