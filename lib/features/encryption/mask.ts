/** Hides every digit but the last few. A value with too few to spare shows none. */
function lastDigits(shown: number, least: number): (value: string) => string {
  return (value) => {
    const count = value.match(/\p{Nd}/gu)?.length ?? 0;
    let hidden = count < least ? count : count - shown;
    return value.replace(/[\p{L}\p{N}]/gu, (character) =>
      /\p{Nd}/u.test(character) && hidden-- <= 0 ? character : '*',
    );
  };
}

export const MASKS = {
  card: lastDigits(4, 12),
  phone: lastDigits(2, 7),
  email(value: string): string {
    const [, name = '', domain] = /^(.*)(@[^@]+)$/su.exec(value.trim()) ?? [];
    const [first = '', second] = name;
    // Always three stars, so that the name's length is hidden too.
    return `${second ? first : ''}***${domain ?? ''}`;
  },
};

/** How `maskFields` hides a value. `'hash'` is its blind index. */
export type MaskRule = keyof typeof MASKS | 'redact' | 'hash';

export const REDACTED = '[redacted]';
