import { isIP } from 'node:net';

import ipaddr from 'ipaddr.js';

/** Whether an address or a host name, with no port or brackets, can only mean this machine. */
export function isLoopback(host: string): boolean {
  return isIP(host) ? ipaddr.process(host).range() === 'loopback' : /(^|\.)localhost$/i.test(host);
}
