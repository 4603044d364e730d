import { randomInt } from 'node:crypto';

export function quantile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const position = share * (sorted.length - 1);
  const [low = NaN, high = low] = sorted.slice(Math.floor(position));
  return low + (high - low) * (position % 1);
}

export const median = (values: readonly number[]): number => quantile(values, 0.5);

/** Half the interquartile range, as a share of the median. */
export function spread(values: readonly number[]): number {
  return (quantile(values, 0.75) - quantile(values, 0.25)) / 2 / median(values);
}

/** The median of the ratios within each round, which cancels a machine's slow drift. */
export function ratio(ours: readonly number[], theirs: readonly number[]): number {
  return median(ours.map((value, round) => value / (theirs[round] ?? NaN)));
}

export type Samples = Record<string, number[]>;

/** In a fixed order, a contender would always inherit the same neighbour's core and leftover work. */
function shuffled<T>(values: readonly T[]): T[] {
  const left = [...values];
  return values.flatMap(() => left.splice(randomInt(left.length), 1));
}

/** Measures each contender once a round, in a new order each time, after a warm-up round. */
export async function interleave(
  contenders: Record<string, () => Promise<number>>,
  rounds: number,
): Promise<Samples> {
  const entries = Object.entries(contenders);
  const samples: Samples = Object.fromEntries(entries.map(([name]) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    for (const [name, measure] of shuffled(entries)) {
      const value = await measure();
      if (round > 0) samples[name]?.push(value);
    }
  }
  return samples;
}

/** Calls a second, one after another. */
export async function callRate(call: () => unknown, milliseconds = 100): Promise<number> {
  const start = performance.now();
  let calls = 0;
  for (; performance.now() - start < milliseconds; calls++) await call();
  return (1000 * calls) / (performance.now() - start);
}
