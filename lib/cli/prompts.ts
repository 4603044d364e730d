import { confirm, isCancel } from '@clack/prompts';
import { EXIT, printable, Refusal } from './output.js';

/** Prompts go to standard error, so that the output can be piped. */
export const TERMINAL = { output: process.stderr };

export const canAsk = (): boolean => process.stdin.isTTY && process.stderr.isTTY;

export const cancelled = (): Refusal => new Refusal('Cancelled. Nothing was changed.', EXIT.no);

export async function answer<T>(prompt: Promise<T>): Promise<Exclude<T, symbol>> {
  const value = await prompt;
  if (isCancel(value)) throw cancelled();
  return value as Exclude<T, symbol>;
}

/** Goes on only with `--yes`, in a dry run, or when the person at the terminal agrees. */
export async function confirmed(
  question: string,
  flags: { yes?: boolean; dryRun?: boolean },
): Promise<void> {
  if (flags.yes || flags.dryRun) return;
  if (!canAsk()) throw new Refusal(`${question} There is no terminal to ask at, so pass --yes.`);
  const message = printable(question);
  if (!(await answer(confirm({ ...TERMINAL, message, initialValue: false })))) throw cancelled();
}
