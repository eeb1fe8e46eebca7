import type { IncomingMessage } from 'node:http';

import proxyAddr from '@fastify/proxy-addr';

import type { Settings } from '../config/schema.js';
import { memoize } from '../memoize.js';
import { siteOf } from '../plan/hosts.js';

function firstOf(header: string | string[] | undefined): string | undefined {
  return header ? String(header).replace(/\s*,.*/, '') : undefined;
}

/** Who asked, and under which name. `X-Forwarded-*` counts only from one of `trustedProxies`. */
export class Forwarded {
  private readonly trusts: (address: string, hop: number) => boolean;
  private readonly isTrusted = memoize((address) => this.trusts(address, 0));
  private readonly siteByHost?: (host: string) => string;

  constructor({ trustedProxies, sources }: Settings) {
    this.trusts = proxyAddr.compile(trustedProxies);
    if (sources.some(({ hosts }) => hosts)) this.siteByHost = memoize((host) => siteOf(sources, host) ?? '');
  }

  isFromProxy({ socket }: IncomingMessage): boolean {
    return this.isTrusted(socket.remoteAddress ?? '');
  }

  addressOf(request: IncomingMessage): string {
    return proxyAddr(request, this.trusts);
  }

  /** With its port, if it has one. */
  hostOf(request: IncomingMessage): string {
    return this.believed(request, 'x-forwarded-host') ?? request.headers.host ?? '';
  }

  originOf(request: IncomingMessage): string {
    return `${this.believed(request, 'x-forwarded-proto') ?? 'http'}://${this.hostOf(request)}`;
  }

  /** The site that a request is for, if any source lists its host. */
  siteOf(request: IncomingMessage): string | undefined {
    const site = this.siteByHost?.(this.hostOf(request));
    return site === '' ? undefined : site;
  }

  private believed(request: IncomingMessage, name: string): string | undefined {
    const value = firstOf(request.headers[name]);
    return value !== undefined && this.isFromProxy(request) ? value : undefined;
  }
}
