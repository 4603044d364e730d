/** Loads an optional peer dependency, or says how to install it. */
export async function loadPeer<T>(packages: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (error) {
    if (!String((error as { code?: string }).code).endsWith('MODULE_NOT_FOUND')) throw error;
    throw new Error(`a package that this needs is missing. Run: npm install ${packages}`);
  }
}

/** Makes a value on first use and keeps it. A failure is not kept. */
export function lazily<T>(make: () => Promise<T>): () => Promise<T> {
  let made: Promise<T> | undefined;
  return () =>
    (made ??= make().catch((error: unknown) => {
      made = undefined;
      throw error;
    }));
}
