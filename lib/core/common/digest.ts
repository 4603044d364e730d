import { hash } from 'node:crypto';

/** SHA-256, as base64url. Stored rows and kids depend on it, so it must never change. */
export function digest(text: string): string {
  return hash('sha256', text, 'base64url');
}
