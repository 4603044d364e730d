export function heapUsed(): number {
  // Buffers are freed a collection after the objects that held them.
  for (let count = 0; count < 3; count++) globalThis.gc?.();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}
