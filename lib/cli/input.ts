import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { buffer } from 'node:stream/consumers';
import { decodeText } from '../core/common/text.js';
import { EXIT, print, Refusal } from './output.js';
import { cancelled } from './prompts.js';

/** Its error does not quote the path, which by a slip may be the secret itself. */
export function readSecretFile(path: string, what: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const fix =
      code === 'EACCES' ? 'Check its permissions.' : 'Give its path, and not what it holds.';
    throw new Refusal(`Cannot read ${what} (${code}). ${fix}`, EXIT.failure);
  }
}

/**
 * All of standard input, as a stream: reading its descriptor fails with EAGAIN when the input comes
 * late. `what` is for the person at a terminal.
 */
export function readInput(what: string): Promise<Buffer> {
  if (process.stdin.isTTY) print([`Paste ${what}, then press Enter and Ctrl-D.`], process.stderr);
  return buffer(process.stdin);
}

/** All of a pipe, or one line from a terminal. */
export async function readLine(what: string): Promise<string> {
  if (!process.stdin.isTTY) return decodeText(await readInput(what));
  // With no output nothing is echoed, and as a terminal it takes a line of any length.
  const lines = createInterface({ input: process.stdin, terminal: true });
  print([`Paste ${what}, then press Enter. It is not shown.`], process.stderr);
  try {
    for await (const line of lines) if (line.trim()) return line;
    throw cancelled();
  } finally {
    lines.close();
  }
}
