import { pino } from 'pino';

import { merge, type Tree } from '#src/config/layers.js';
import { loadSettings } from '#src/config/load.js';
import { buildServer } from '#src/app/server.js';

import { send } from '../test/support/server.js';

type Ask = (target: string, headers?: Record<string, string>, body?: string) => ReturnType<typeof send>;

/** Starts a real server on loopback. Asking it throws if the answer is a 5xx, with the cause from its log. */
export async function serve(overrides: Tree): Promise<Ask> {
  const defaults = { cache: { disk: 0, memory: '32MB' }, refine: { enabled: false } };
  let cause = '';
  const write = (line: string): void => {
    cause = (JSON.parse(line) as { err?: { stack?: string } }).err?.stack ?? line;
  };
  const settings = loadSettings({ overrides: merge(defaults, overrides) });
  const { app } = await buildServer(settings, pino({ level: 'error' }, { write }));
  const origin = await app.listen({ host: '127.0.0.1', port: 0 });
  return async (target, headers, body) => {
    const answer = await send(origin, target, headers, body === undefined ? 'GET' : 'POST', body);
    if ((answer.status ?? 500) >= 500) throw new Error(`${answer.problem()}: ${cause}`);
    return answer;
  };
}

/** Node refuses other bytes in a request's head, and a head of over 16 KB, before the server sees it. */
export function sendable(text: string, escaped = /[^!-~]/g): string {
  return text
    .replace(escaped, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`)
    .slice(0, 7500);
}
