/** No more than a database's small pool takes without a long queue. */
const WIDTH = 8;

/** `Promise.all` over a long list, a few at a time. After a failure it starts no more. */
export async function inParallel<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (let start = 0; start < items.length; start += WIDTH) {
    const running = items.slice(start, start + WIDTH).map((item) => work(item));
    await Promise.allSettled(running);
    results.push(...(await Promise.all(running)));
  }
  return results;
}
