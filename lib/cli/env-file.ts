import { existsSync, readFileSync } from 'node:fs';
import { parse } from 'dotenv';
import { decodeText } from '../core/common/text.js';

/** The environment over a `.env` file, as `@nestjs/config` reads them. Only the default may be missing. */
export function readEnvironment(path?: string): Record<string, string | undefined> {
  const hasFile = path !== undefined || existsSync('.env');
  return { ...(hasFile && parse(decodeText(readFileSync(path ?? '.env')))), ...process.env };
}
