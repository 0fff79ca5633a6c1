import { freePort, type Launch, type Running, startPromsketch, waitFor } from './processes.ts';

export interface Member {
  readonly name: string;
  readonly series: number;
  readonly problem?: string;
}

export const urlAt = (port: number): string => `http://127.0.0.1:${port}`;

export async function freePorts(count: number): Promise<number[]> {
  const ports = new Set<number>();
  while (ports.size < count) ports.add(await freePort());
  return [...ports];
}

/** One of a cluster with a fixed list of members, and two replicas. */
export function startMember(
  port: number,
  ports: readonly number[],
  { config, flags }: Launch = {},
): Promise<Running> {
  return startPromsketch({
    port,
    flags,
    config: { ...config, cluster: { self: urlAt(port), peers: ports.map(urlAt) } },
  });
}

export async function membersOf(url: string): Promise<Member[]> {
  const response = await fetch(`${url}/api/v1/status/cache`);
  return ((await response.json()) as { data: { cluster: { members: Member[] } } }).data.cluster
    .members;
}

/** Waits until each sees this many members, all up and agreed. */
export async function formed(
  nodes: readonly Pick<Running, 'url'>[],
  size = nodes.length,
): Promise<void> {
  const isFormed = (members: readonly Member[]) =>
    members.length === size && !members.some(({ problem }) => problem);
  for (const { url } of nodes) {
    await waitFor('the cluster to form', async () => isFormed(await membersOf(url))).catch(
      async (error) => {
        throw new Error(`${error.message}: ${JSON.stringify(await membersOf(url))}`);
      },
    );
  }
}
