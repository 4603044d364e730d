import { ratio, type Samples, summary } from './statistics.js';

export interface Target {
  readonly measure: string;
  readonly goal: string;
  readonly result: string;
  readonly holds: boolean;
}

export interface Part {
  readonly targets: Target[];
  /** Markdown. */
  readonly details?: string;
}

export function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  return [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
}

/** One row for each case, and one column for each contender. */
export function samplesTable(cases: Record<string, Samples>): string {
  const names = [...new Set(Object.values(cases).flatMap(Object.keys))];
  const rows = Object.entries(cases).map(([label, samples]) => [
    label,
    ...names.map((name) => (samples[name] ? summary(samples[name]) : '')),
  ]);
  return table(['', ...names], rows);
}

/** Ours against the contender that comes closest, or is furthest ahead. */
export function against(samples: Samples, names: readonly string[]): number {
  return Math.min(...names.map((name) => ratio(samples.ours ?? [], samples[name] ?? [])));
}

/** A target for each of the labelled ratios. They are rounded down, so a miss never prints as met. */
export function atLeast(measure: string, least: number, ratios: Record<string, number>): Target {
  const result = Object.entries(ratios).map(([label, value]) =>
    `${label} ${(Math.floor(100 * value) / 100).toFixed(2)}×`.trim(),
  );
  const holds = Object.values(ratios).every((value) => value >= least);
  return { measure, goal: `≥ ${least}×`, result: result.join(', '), holds };
}

export function mapValues<A, B>(
  record: Record<string, A>,
  change: (value: A, name: string) => B,
): Record<string, B> {
  return Object.fromEntries(
    Object.entries(record).map(([name, value]) => [name, change(value, name)]),
  );
}
