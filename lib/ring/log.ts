/** Where messages go. Nest's `Logger` and `console` both fit. */
export interface Log {
  log(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

/** An error's text alone: the error itself may hold a request, and so a key or a password. */
export function messageOf(error: unknown): string {
  const { message, code } = (error ?? {}) as { message?: unknown; code?: unknown };
  if (typeof message === 'string' && message) return message;
  return typeof code === 'string' ? code : 'an error with no message';
}
