// Which keys to try first on a signature that names none.

/** How many are picked. A ring with the default schedule has fewer. */
const LIKELY = 8;

/** What a ring knows of a key's time as the signer. */
export interface Turn {
  /** When it began, in milliseconds. Infinity for a key that has had none. */
  readonly since: number;
  /** Whether an app has read its private part, and so may have signed with no `kid`. */
  readonly lent: boolean;
}

type Dated<Key> = Turn & { readonly key: Key };

/** The key whose turn began last before `iat`, and both neighbours, since clocks differ. */
function around<Key>(latestFirst: readonly Dated<Key>[], iat: number): Key[] {
  const found = latestFirst.findIndex(({ since }) => since < (iat + 1) * 1000);
  const at = found < 0 ? latestFirst.length - 1 : found;
  return [at, at - 1, at + 1].flatMap((index) => latestFirst[index]?.key ?? []);
}

/** Sorts once, and returns what picks the likeliest keys for a token's `iat`. */
export function likelyKeys<Key>(
  newestFirst: readonly Key[],
  turnOf: (key: Key) => Turn | undefined,
): (iat: unknown) => Key[] {
  const dated = newestFirst
    .flatMap((key) => {
      const turn = turnOf(key);
      return turn ? { ...turn, key } : [];
    })
    .sort((a, b) => b.since - a.since || 0);
  const lent = dated.filter((each) => each.lent);
  const latestLent = lent.slice(0, LIKELY / 2).map(({ key }) => key);
  const newest = newestFirst.slice(0, LIKELY);
  return (iat) => {
    const first =
      typeof iat === 'number' ? [...around(lent, iat), ...around(dated, iat)] : latestLent;
    return [...new Set([...first, ...newest])].slice(0, LIKELY);
  };
}
