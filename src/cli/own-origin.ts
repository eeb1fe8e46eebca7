import type { Settings } from '../config/schema.js';

/** Where a program on the same machine reaches a server that listens on this host and port. */
export function ownOrigin({ host, port }: Pick<Settings, 'host' | 'port'>): string {
  const reachable = host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host;
  return `http://${reachable.includes(':') ? `[${reachable}]` : reachable}:${port}`;
}
