import { hash } from 'node:crypto';

/** What the shared state holds in place of an id or a name. */
export function digest(text: string): string {
  return hash('sha256', text, 'base64url');
}
