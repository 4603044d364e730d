/** Where messages go. Nest's `Logger` and `console` both fit. */
export interface Log {
  log(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

/** An error's text alone: the error itself may hold a request, and so a key or a password. */
export function messageOf(error: unknown): string {
  const { message } = (error ?? {}) as { message?: unknown };
  if (typeof message === 'string' && message) return message;
  return codeOf(error) ?? 'an error with no message';
}

export function codeOf(error: unknown): string | undefined {
  const { code } = (error ?? {}) as { code?: unknown };
  return typeof code === 'string' ? code : undefined;
}
