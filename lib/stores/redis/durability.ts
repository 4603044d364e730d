import type { RedisConnection } from './connection.js';

/** Why this server may lose data, as far as it lets us ask. */
export async function durabilityProblem(connection: RedisConnection): Promise<string | undefined> {
  const [info, save] = await Promise.all([
    connection.read((client) => client.info()).catch(() => ''),
    connection.read((client) => client.config('GET', 'save')).catch(() => undefined),
  ]);
  const valueOf = (name: string): string | undefined =>
    new RegExp(`^${name}:(\\S+)`, 'm').exec(info)?.[1];
  const policy = valueOf('maxmemory_policy') ?? 'noeviction';
  const problems = [
    policy !== 'noeviction' &&
      `Redis may evict keys, as its maxmemory-policy is ${policy}. Set it to noeviction.`,
    // The reply is a list or a map, by the protocol.
    valueOf('aof_enabled') === '0' &&
      Object.values(save ?? {}).at(-1) === '' &&
      'Redis keeps nothing on disk. Set appendonly yes.',
  ];
  return problems.filter(Boolean).join(' ') || undefined;
}
