// A kid can be typed, and in a narrow terminal is shown, as its first characters.
import type { OperatedRing } from '../core/replica/operated-ring.js';
import { Refusal } from './output.js';

/** Fewer could fit a key by chance. */
const LEAST_TYPED = 4;
const LEAST_SHOWN = 8;
/** A shorter kid is a name, and its start may be the name of another key: key-1, key-10. */
const LONG = 32;

/** The whole kid that `typed` stands for, if there is one. */
export function findKid(rings: readonly OperatedRing[], typed: string): string | undefined {
  const kids = new Set(rings.flatMap(({ known }) => known.keys.map(({ kid }) => kid)));
  if (kids.has(typed)) return typed;
  if (typed.length < LEAST_TYPED) return undefined;
  const found = [...kids].filter((kid) => kid.length >= LONG && kid.startsWith(typed));
  if (found.length <= 1) return found[0];
  throw new Refusal(`More than one kid starts like that: ${found.join(', ')}. Give more of it.`);
}

/** Enough of a kid to tell it from the others. */
export function shortKid(kid: string, kids: readonly string[]): string {
  if (kid.length < LONG) return kid;
  let length = LEAST_SHOWN;
  const isShared = (start: string): boolean =>
    kids.some((other) => other !== kid && other.startsWith(start));
  while (length < kid.length && isShared(kid.slice(0, length))) length++;
  return kid.slice(0, length);
}
