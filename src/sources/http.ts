import { hasSubscribers } from 'node:diagnostics_channel';

import type { Limits, SourceSettings } from '../config/schema.js';
import { traceHeaders } from '../tracing.js';
import type { Backoff } from './backoff.js';
import { basicCredentials, Connections, connectTimeoutOf } from './connections.js';
import { downloadFrom } from './download.js';
import { proxyChooser } from './proxies.js';
import type { Fetched, NotModified, Source, Validators } from './source.js';

/** What every request to this origin carries. */
export function headersFor(base: URL, given: SourceSettings['headers'] = {}): Record<string, string> {
  return {
    ...(base.username ? { authorization: basicCredentials(base) } : {}),
    ...Object.fromEntries(Object.entries(given).map(([name, text]) => [name.toLowerCase(), text])),
  };
}

export class HttpSource implements Source {
  readonly isLocal = false;
  private readonly base: URL;
  private readonly headers: Record<string, string>;
  private readonly connections: Connections;

  constructor(
    settings: SourceSettings,
    private readonly limits: Limits,
    private readonly backoff: Backoff,
  ) {
    this.base = new URL(settings.from);
    this.headers = headersFor(this.base, settings.headers);
    const proxyFor = proxyChooser(process.env);
    // A bad proxy variable stops the start, rather than failing every image.
    proxyFor(this.base);
    this.connections = new Connections({ connectTimeout: connectTimeoutOf(limits), proxyFor });
  }

  fetch(path: string, known?: Validators): Promise<Fetched | NotModified> {
    return downloadFrom(this.urlOf(path), {
      connections: this.connections,
      backoff: this.backoff,
      limits: this.limits,
      // OpenTelemetry's instrumentation of undici listens here and adds the same headers, which are void if sent twice.
      headers: { ...(!hasSubscribers('undici:request:create') && traceHeaders()), ...this.headers },
      known,
    });
  }

  close(): Promise<void> {
    return this.connections.close();
  }

  private urlOf(path: string): URL {
    const url = new URL(this.base);
    url.pathname = `${url.pathname.replace(/\/$/, '')}/${path.split('/').map(encodeURIComponent).join('/')}`;
    return url;
  }
}
