import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

import { request } from 'undici';

export const BROWSER_ACCEPT = 'image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8';

export interface Reply {
  readonly body: Buffer;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
}

export async function get(url: string, headers: Record<string, string> = {}): Promise<Reply> {
  const response = await request(url, { headers: { accept: BROWSER_ACCEPT, ...headers } });
  const body = Buffer.from(await response.body.arrayBuffer());
  if (response.statusCode !== 200)
    throw new Error(`${url} answered ${response.statusCode}: ${body.toString()}`);
  return { body, headers: response.headers };
}

/** Fetches each URL once, with a number of clients that each take the next. */
export async function fetchAll(
  urls: readonly string[],
  clients = 2,
): Promise<{ perSecond: number; replies: Reply[] }> {
  const replies: Reply[] = [];
  const queue = urls.entries();
  const startedAt = performance.now();
  await Promise.all(
    Array.from({ length: clients }, async () => {
      for (const [index, url] of queue) replies[index] = await get(url);
    }),
  );
  return { perSecond: urls.length / ((performance.now() - startedAt) / 1000), replies };
}

export interface Hammering {
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
}

/** wrk on the second core with 32 connections. */
export async function hammer(
  url: string,
  seconds: number,
  extra: readonly string[] = [],
): Promise<Hammering> {
  const args = [
    '-c',
    '1',
    'wrk',
    '-t1',
    '-c32',
    `-d${seconds}s`,
    '--latency',
    '-H',
    `Accept: ${BROWSER_ACCEPT}`,
    ...extra,
    url,
  ];
  const { stdout } = await promisify(execFile)('taskset', args);
  if (stdout.includes('Non-2xx')) throw new Error(`${url} failed under load:\n${stdout}`);
  const percentile = (rank: number): number => {
    const [, amount, unit] = new RegExp(`${rank}%\\s+([\\d.]+)(us|ms|s)`).exec(stdout) ?? [];
    return Number(amount) * (unit === 'us' ? 0.001 : unit === 'ms' ? 1 : 1000);
  };
  return {
    perSecond: Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)?.[1]),
    p50Ms: percentile(50),
    p99Ms: percentile(99),
  };
}
