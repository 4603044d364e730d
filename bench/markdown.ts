// The results of several parts as one report.
import type { Figure, Part, Rates } from './report.js';

function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  return [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
}

/** Parts that take the same measure, each for its own algorithm, share a row. */
function figuresIn(parts: readonly Part[]): Figure[] {
  const rows = new Map<string, Figure>();
  for (const figure of parts.flatMap((part) => part.figures)) {
    const { result, holds = true } = rows.get(figure.measure) ?? {};
    rows.set(figure.measure, {
      ...figure,
      result: result ? `${result}, ${figure.result}` : figure.result,
      holds: holds && figure.holds,
    });
  }
  return [...rows.values()];
}

export function tablesIn(parts: readonly Part[]): Map<string, Rates> {
  const tables = new Map<string, Rates>();
  for (const [title, rows] of parts.flatMap((part) => Object.entries(part.tables ?? {}))) {
    tables.set(title, { ...tables.get(title), ...rows });
  }
  return tables;
}

function ratesTable(rates: Rates): string {
  const names = [...new Set(Object.values(rates).flatMap(Object.keys))];
  const rows = Object.entries(rates).map(([label, row]) => [
    label,
    ...names.map((name) =>
      row[name] ? `${row[name].median.toLocaleString('en')} ±${row[name].spread}%` : '',
    ),
  ]);
  return table(['', ...names], rows);
}

function noiseIn(parts: readonly Part[]): string[] {
  const noise = parts.flatMap((part) => part.noise ?? []);
  if (noise.length === 0) return [];
  const [least, most] = [Math.min(...noise), Math.max(...noise)].map((each) => each.toFixed(2));
  return [
    `Noise: ours / ours again is ${least}× to ${most}× in the ${noise.length} rows under load.`,
  ];
}

/** The docs get the figures alone. The targets are for whoever runs the benchmark. */
export function markdown(parts: readonly Part[], withTargets: boolean): string {
  const columns = withTargets ? 4 : 2;
  const rows = figuresIn(parts).map(({ measure, result, goal = '', holds }) =>
    [measure, result, goal, goal && (holds ? 'yes' : '**no**')].slice(0, columns),
  );
  return [
    table(['Measure', 'Result', 'Target', 'Met'].slice(0, columns), rows),
    ...noiseIn(parts),
    ...[...tablesIn(parts)].flatMap(([title, rates]) => [`### ${title}`, ratesTable(rates)]),
  ].join('\n\n');
}
