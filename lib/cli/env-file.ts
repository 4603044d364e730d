import { existsSync, readFileSync } from 'node:fs';
import { parse } from 'dotenv';
import { decodeText } from '../keys/text.js';

/** The environment over `.env`, as `@nestjs/config` reads them. */
export function readEnvironment(path = '.env'): Record<string, string | undefined> {
  return { ...(existsSync(path) && parse(decodeText(readFileSync(path)))), ...process.env };
}
