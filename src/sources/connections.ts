import { setTimeout as delay } from 'node:timers/promises';

import { LRUCache } from 'lru-cache';
import { Agent, type buildConnector } from 'undici';

import type { Limits } from '../config/schema.js';

/** How long bytes beyond a body's declared length are given to show up. */
const SURPLUS_WAIT_MS = 200;

/** `limits.fetchTime` is the one deadline; a connection's own ends just after it. */
export function connectTimeoutOf({ fetchTime }: Limits): number {
  return fetchTime * 1000 + 1000;
}

/** Kept-alive connections to HTTP origins. */
export class Connections {
  readonly agent: Agent;
  private readonly surplusAt = new LRUCache<string, number>({ max: 1000 });

  constructor(limits: Limits, connect?: buildConnector.connector) {
    this.agent = new Agent({
      connect,
      connectTimeout: connectTimeoutOf(limits),
      headersTimeout: 0,
      bodyTimeout: 0,
    });
    this.agent.on('disconnect', (origin, _, error) => {
      const isSurplus = error.name === 'HTTPParserError' || error.message === 'bad response';
      if (isSurplus) this.surplusAt.set(new URL(origin).origin, performance.now());
    });
  }

  /** Whether an origin has sent more than it declared. The rest of such a body arrives as a malformed answer. */
  async sentSurplus(origin: string, since: number): Promise<boolean> {
    await delay(SURPLUS_WAIT_MS);
    return (this.surplusAt.get(origin) ?? -Infinity) >= since;
  }
}
