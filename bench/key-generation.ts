// What requests feel of key generation.
import { once } from 'node:events';
import { inFolder } from './app.js';
import { issue } from './issuer.js';
import { Load } from './load.js';
import type { Figure, Part } from './report.js';
import { type Server, withServers } from './servers.js';
import { interleave, median, quantile, ratio } from './statistics.js';

async function p99Figure(label: string, { child }: Server, load: Load): Promise<Figure> {
  const rotating = async (isOn: boolean): Promise<void> => {
    child.send(isOn);
    await once(child, 'message');
  };
  const p99 = async (isRotating: boolean): Promise<number> => {
    await rotating(isRotating);
    const { latencies } = await load.run(1000);
    await rotating(false);
    return quantile(latencies, 0.99);
  };
  const { steady = [], busy = [] } = await interleave(
    { steady: () => p99(false), busy: () => p99(true) },
    5,
  );
  const times = ratio(busy, steady);
  return {
    measure: `p99 while RSA-4096 keys are made / steady, ${label}`,
    goal: '≤ 2×',
    result: `${times.toFixed(2)}× (${median(busy).toFixed(1)} ms against ${median(steady).toFixed(1)} ms)`,
    holds: times <= 2,
  };
}

/** With no cache every token is first seen, and its check shares the thread pool with the new key. */
function measure(label: string, cache?: false): Promise<Figure> {
  return inFolder(async (folder) => {
    const { keys, tokens } = await issue(folder, 'RS256', { count: 1000, modulusLength: 4096 });
    const options = { ...keys.options, guard: { cache } };
    return withServers(async (start) => {
      const server = await start('express', 'ours', { ...keys, options });
      return p99Figure(label, server, new Load(server.port, '/me', tokens));
    });
  });
}

export async function keyGeneration(): Promise<Part> {
  return { figures: [await measure('returning'), await measure('first seen', false)] };
}
