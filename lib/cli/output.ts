// All that the command prints goes through here, so no control character reaches the terminal.
import { styleText } from 'node:util';
import type { Log } from '../core/common/log.js';

export type Style = 'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'cyan';
export type Piece = string | readonly [Style, string];
export type Line = string | readonly Piece[];

/** What a command has to say, in both forms. */
export interface Result {
  readonly json: unknown;
  readonly lines: readonly Line[];
  /** The command worked, and its answer is no. */
  readonly isNo?: boolean;
  /** The lines are a value for another program, so all else goes to standard error. */
  readonly isValue?: boolean;
}

export const EXIT = { no: 1, usage: 2, failure: 3 } as const;

/** A mistake in the command line, or a request that cannot be met. */
export class Refusal extends Error {
  constructor(
    message: string,
    readonly exitCode: number = EXIT.usage,
  ) {
    super(message);
  }
}

/** Control, format (such as bidirectional) and line-separating characters, as JSON escapes. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
    character
      .split('')
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .join(''),
  );
}

export function jsonLines(value: unknown): string[] {
  return JSON.stringify(value, null, 2).split('\n');
}

export function print(lines: readonly Line[], stream: NodeJS.WriteStream = process.stdout): void {
  const hasColor = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  const render = (piece: Piece): string => {
    if (typeof piece === 'string') return printable(piece);
    const [style, text] = piece;
    return hasColor
      ? styleText(style, printable(text), { validateStream: false })
      : printable(text);
  };
  for (const line of lines) {
    stream.write(`${typeof line === 'string' ? render(line) : line.map(render).join('')}\n`);
  }
}

const said = new Set<string>();

/** Says it once. */
export function warn(message: string): void {
  if (!said.has(message)) print([[['yellow', message]]], process.stderr);
  said.add(message);
}

export const log: Log = { log: warn, warn, error: warn };

/** Makes a function that shows how far a long job is, at most once a second. */
export function progress(): (text: string, isLast?: boolean) => void {
  let shownAt = -Infinity;
  return (text, isLast) => {
    if (!isLast && performance.now() < shownAt + 1000) return;
    shownAt = performance.now();
    print([[['dim', text]]], process.stderr);
  };
}

export const count = (number: number, noun: string): string =>
  `${number} ${noun}${number === 1 ? '' : 's'}`;

/** A command to try, in the form that is safe to paste. */
export const hint = (command: string): string => `"npx nestjs-jwks-rotation ${command}"`;

export function timeText(time: number): string {
  const date = new Date(time);
  return Number.isNaN(date.getTime())
    ? String(time)
    : date.toISOString().replace(/T(.{8}).*/, ' $1Z');
}
