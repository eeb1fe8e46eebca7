// The AWS SDK reads no proxy variables, so its requests are taken through the proxy here.
import type { S3Client } from '@aws-sdk/client-s3';

import { codeOf } from '../errors.js';
import { percentEncode } from '../markup/url.js';
import type { Connections } from './connections.js';
import type { ProxyChooser } from './proxies.js';
import type { HttpResponse } from './response.js';

interface Handler {
  handle(request: SdkRequest, options?: { abortSignal?: AbortSignal }): Promise<{ response: HttpResponse }>;
  destroy(): void;
}

/** A signed request, as the SDK hands it over. */
export interface SdkRequest {
  readonly method: string;
  readonly protocol: string;
  readonly hostname: string;
  readonly port?: number;
  readonly path: string;
  readonly query?: Readonly<Record<string, string | string[] | null>>;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string | Uint8Array;
}

const CONNECTIONS = { connectTimeout: 30_000, maxSockets: 128 };

export function originOf({ protocol, hostname, port }: SdkRequest): string {
  return new URL(`${protocol}//${hostname}${port ? `:${port}` : ''}`).origin;
}

function targetOf({ path, query = {} }: SdkRequest): string {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values]
      .flat()
      .map((value) =>
        value === null ? percentEncode(name) : `${percentEncode(name)}=${percentEncode(value)}`,
      ),
  );
  return pairs.length > 0 ? `${path}?${pairs.join('&')}` : path;
}

async function send(
  connections: Connections,
  request: SdkRequest,
  signal?: AbortSignal,
): Promise<HttpResponse> {
  // undici refuses Expect, which is only a courtesy and is never signed.
  const sent = Object.entries(request.headers).filter(([name]) => name.toLowerCase() !== 'expect');
  try {
    const { statusCode, headers, body } = await connections.request({
      origin: originOf(request),
      path: targetOf(request),
      method: request.method,
      headers: Object.fromEntries(sent),
      body: request.body,
      signal,
    });
    const joined = Object.entries(headers).map(([name, value]) => [name, [value].flat().join(', ')] as const);
    return { statusCode, headers: Object.fromEntries(joined), body };
  } catch (error) {
    // The SDK tries again after a reset, but knows one only by Node's code.
    if (codeOf(error) !== 'UND_ERR_SOCKET') throw error;
    throw Object.assign(new Error('The connection was closed', { cause: error }), { code: 'ECONNRESET' });
  }
}

/** Requests that need no proxy stay with the SDK's own handler, and undici is loaded only for the others. */
export function useProxies({ config }: S3Client, proxyFor: ProxyChooser): void {
  const handler = config.requestHandler as Handler;
  const [handleDirectly, destroy] = [handler.handle.bind(handler), handler.destroy.bind(handler)];
  let opened: Promise<Connections> | undefined;
  const open = async (): Promise<Connections> =>
    new (await import('./connections.js')).Connections({ ...CONNECTIONS, proxyFor });
  // The handler is changed in place, since the SDK also lends it to the client that gets credentials from STS.
  handler.handle = async (request, options) =>
    proxyFor(new URL(originOf(request)))
      ? { response: await send(await (opened ??= open()), request, options?.abortSignal) }
      : handleDirectly(request, options);
  handler.destroy = () => {
    destroy();
    opened?.then((connections) => connections.close()).catch(() => undefined);
  };
}
