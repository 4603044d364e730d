import { median, ratio, type Samples, spread } from './statistics.js';

export interface Figure {
  readonly measure: string;
  readonly result: string;
  /** What we aim for, where we aim for something. */
  readonly goal?: string;
  readonly holds?: boolean;
}

export interface Rate {
  readonly median: number;
  readonly spread: number;
}

/** By row, and then by contender. */
export type Rates = Record<string, Record<string, Rate>>;

export interface Part {
  readonly figures: Figure[];
  /** By title. */
  readonly tables?: Record<string, Rates>;
  /** Ours against a second process with the same code, once for each row under load. */
  readonly noise?: number[];
}

export function ratesOf(cases: Record<string, Samples>): Rates {
  return mapValues(cases, (samples) =>
    mapValues(samples, (values) => ({
      median: Math.round(median(values)),
      spread: Math.round(100 * spread(values)),
    })),
  );
}

/** Ours against the contender that comes closest, or is furthest ahead. */
export function against(samples: Samples, names: readonly string[]): number {
  return Math.min(...names.map((name) => ratio(samples.ours ?? [], samples[name] ?? [])));
}

/** Labelled ratios, and the least that each should be. Rounded down, so a miss never prints as met. */
export function ratios(measure: string, values: Record<string, number>, least?: number): Figure {
  const result = Object.entries(values)
    .map(([label, value]) => `${label} ${(Math.floor(100 * value) / 100).toFixed(2)}×`.trim())
    .join(', ');
  if (least === undefined) return { measure, result };
  return {
    measure,
    result,
    goal: `≥ ${least}×`,
    holds: Object.values(values).every((value) => value >= least),
  };
}

export function mapValues<A, B>(
  record: Record<string, A>,
  change: (value: A, name: string) => B,
): Record<string, B> {
  return Object.fromEntries(
    Object.entries(record).map(([name, value]) => [name, change(value, name)]),
  );
}
