import { randomInt, randomUUID } from 'node:crypto';

interface TokenFormat {
  /** The least, default and greatest length. */
  readonly lengths: readonly [number, number, number];
  /** About how many bits of chance each character adds. */
  readonly bits: number;
  draw(length: number): string;
}

const DIGITS = '0123456789';
const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ';

function drawFrom(alphabet: string, length: number): string {
  return Array.from({ length }, () => alphabet[randomInt(alphabet.length)]).join('');
}

/** ISO/IEC 7812-1, annex B. */
function withLuhnDigit(digits: string): string {
  const sum = Array.from(digits, Number)
    .reverse()
    .map((digit, index) => (index % 2 ? digit : 2 * digit))
    .reduce((total, value) => total + (value > 9 ? value - 9 : value), 0);
  return `${digits}${(10 - (sum % 10)) % 10}`;
}

export const FORMATS = {
  uuid: { lengths: [36, 36, 36], bits: 3.3, draw: () => randomUUID() },
  // No leading zero, which a spreadsheet or a number column would drop.
  numeric: {
    lengths: [4, 16, 64],
    bits: 3.2,
    draw: (length) => drawFrom(DIGITS.slice(1), 1) + drawFrom(DIGITS, length - 1),
  },
  // The large card networks issue no number that starts with 9.
  luhn: {
    lengths: [12, 16, 19],
    bits: 2.9,
    draw: (length) => withLuhnDigit(`9${drawFrom(DIGITS, length - 2)}`),
  },
  alphanumeric: {
    lengths: [4, 24, 64],
    bits: 5.9,
    draw: (length) => drawFrom(DIGITS + LETTERS + LETTERS.toLowerCase(), length),
  },
} satisfies Record<string, TokenFormat>;

export type FormatName = keyof typeof FORMATS;
