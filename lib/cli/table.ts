import { shortKid } from './kids.js';
import { type Line, type Piece, printable } from './output.js';

type Rows = readonly (readonly Piece[])[];

const GAP = 2;
const HANG = '    ';

const textOf = (piece: Piece = ''): string => (typeof piece === 'string' ? piece : piece[1]);
const widthOf = (piece?: Piece): number => printable(textOf(piece)).length;

/** Whether a line fits the terminal. Any line fits a pipe, unless COLUMNS is set. */
export function fits(line: Line): boolean {
  const room = process.stdout.columns || Number(process.env.COLUMNS) || Infinity;
  const pieces = typeof line === 'string' ? [line] : line;
  return pieces.reduce((width, piece) => width + widthOf(piece), 0) <= room;
}

function wrapped(text: string, indent: string): string[] {
  const lines: string[] = [];
  for (const word of text.split(' ')) {
    const longer = lines.length > 0 && `${lines.at(-1) ?? ''} ${word}`;
    if (longer && fits(longer)) lines[lines.length - 1] = longer;
    else lines.push(indent + word);
  }
  return lines;
}

function aligner(rows: Rows, indent: string): (cells: readonly Piece[]) => Line {
  const widths = (rows[0] ?? []).map((_piece, column) =>
    Math.max(...rows.map((row) => widthOf(row[column]))),
  );
  return (cells) => [
    indent,
    ...cells.flatMap((piece, column) =>
      column + 1 < cells.length
        ? [piece, ' '.repeat(GAP + (widths[column] ?? 0) - widthOf(piece))]
        : [piece],
    ),
  ];
}

/** Rows with their columns lined up. The cells that do not fit go on lines of their own. */
export function columns(rows: Rows, indent = ''): Line[] {
  const align = aligner(rows, indent);
  return rows.flatMap((row) => {
    let count = row.length;
    while (count > 1 && !fits(align(row.slice(0, count)))) count--;
    const rest = row.slice(count).map(textOf).join('  ');
    return [align(row.slice(0, count)), ...(rest ? wrapped(rest, indent + HANG) : [])];
  });
}

/** The same for rows that have a kid in the column `at`. Where they do not fit, it is cut short. */
export function columnsWithKid(rows: Rows, at: number, indent = ''): Line[] {
  if (rows.map(aligner(rows, indent)).every(fits)) return columns(rows, indent);
  const kids = [...new Set(rows.map((row) => textOf(row[at])))];
  return columns(
    rows.map((row) => row.with(at, shortKid(textOf(row[at]), kids))),
    indent,
  );
}
