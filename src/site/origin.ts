import type { ClientRequest, IncomingMessage } from 'node:http';

import type { Limits, SourceSettings } from '../config/schema.js';
import { TimedOut } from '../deadline.js';
import { codeOf, Problem } from '../errors.js';
import type { Forwarded } from '../http/forwarded.js';
import { connectTimeoutOf } from '../sources/connections.js';
import { headersFor } from '../sources/http.js';
import { proxyChooser } from '../sources/proxies.js';
import { Fields } from './fields.js';
import { endToEndHeaders, forwardedTarget, headOf, keepsVisitorsHost, setForwarded } from './forwarding.js';
import { type ConnectionKind, OriginConnections } from './origin-connections.js';
import { hasBody, upload } from './upload.js';
import type { SiteAnswer, Upstream, Visit } from './upstream.js';
import type { WaitingRequests } from './waiting-requests.js';

/** Sending one of these twice does no harm (RFC 9110, 9.2.2). */
const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);

/** With any other method and no length, Node would announce a body in chunks. */
const USUALLY_EMPTY = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'DELETE']);

/** The origin closed a kept connection just as it was used again. */
class ConnectionLost extends Error {}

/**
 * Sets the body's length as Node parsed it, even if the visitor's `Connection` header had that header removed.
 * Otherwise the origin could read the body as another request.
 */
function setFraming(headers: Fields, { request, method }: Visit, sendsBody: boolean): void {
  const { 'content-length': length, 'transfer-encoding': coding } = request.headers;
  if (sendsBody && coding !== undefined) headers.delete('content-length').add('transfer-encoding', coding);
  else {
    const isEmpty = length === undefined ? USUALLY_EMPTY.has(method) : length !== '0' && !sendsBody;
    headers.delete('trailer').set('content-length', isEmpty ? undefined : (length ?? '0'));
  }
}

function kindOf({ method, headers }: Visit): ConnectionKind {
  const isFile = /^(image\/|text\/(html|css))/.test(headers.get('accept') ?? '');
  return method === 'GET' && isFile ? 'file' : 'other';
}

/** Node decodes no transfer coding except `chunked`, and a visitor who is sent an unasked 101 would wait forever. */
function isRelayable({ statusCode, headers }: IncomingMessage): boolean {
  return statusCode !== 101 && /^(chunked|identity)$/i.test(headers['transfer-encoding'] ?? 'identity');
}

/** Passes requests to a site's origin. It sets no time limit, since uploads, downloads and events may all be long. */
export class Origin implements Upstream {
  private readonly url: URL;
  private readonly base: string;
  private readonly keepsHost: boolean;
  /** The source's `headers` and credentials. */
  private readonly own: Fields;
  private readonly connections: OriginConnections;

  constructor(
    source: SourceSettings,
    limits: Limits,
    private readonly forwarded: Forwarded,
    /** Present only when `limits.memory` is set. */
    private readonly waiting?: WaitingRequests,
  ) {
    const url = (this.url = new URL(source.from));
    this.base = url.pathname.replace(/\/$/, '');
    this.keepsHost = keepsVisitorsHost(url);
    this.own = Fields.of(Object.entries(headersFor(url, source.headers)).flat());
    const proxy = proxyChooser(process.env)(url);
    this.connections = new OriginConnections(
      url,
      this.own.get('host') ?? url.host,
      proxy,
      connectTimeoutOf(limits),
    );
  }

  ask(visit: Visit, timeoutMs?: number): Promise<SiteAnswer> {
    return this.waiting?.hold(() => this.askOrRetry(visit, timeoutMs)) ?? this.askOrRetry(visit, timeoutMs);
  }

  /** Starts a request to change the protocol. */
  upgrade(request: IncomingMessage, headers: Fields): ClientRequest {
    const { method = 'GET', url = '/' } = request;
    const sent = this.headersFor(request, headers).delete('content-length').delete('trailer');
    sent.add('connection', 'Upgrade').add('upgrade', request.headers.upgrade ?? '');
    return this.connections.request(method, forwardedTarget(url, this.base), sent, 'upgrade');
  }

  close(): void {
    this.connections.close();
  }

  private async askOrRetry(visit: Visit, timeoutMs?: number): Promise<SiteAnswer> {
    const sendsBody = visit.method === visit.request.method && hasBody(visit.request);
    const isIdempotent = IDEMPOTENT.has(visit.method);
    try {
      // A body cannot be replayed, so an idempotent request with one gets a new connection, which needs no retry.
      return await this.send(visit, sendsBody && isIdempotent ? 'new' : kindOf(visit), sendsBody, timeoutMs);
    } catch (error) {
      if (!(error instanceof ConnectionLost && isIdempotent)) throw error;
      return this.send(visit, 'new', sendsBody, timeoutMs);
    }
  }

  private headersFor(request: IncomingMessage, given: Fields): Fields {
    const { host = this.url.host } = request.headers;
    const headers = given.copy().set('host', this.keepsHost ? host : this.url.host);
    setForwarded(headers, request.socket.remoteAddress ?? '', host, this.forwarded.isFromProxy(request));
    return this.own.raw.length > 0 ? headers.with(this.own) : headers;
  }

  private send(
    visit: Visit,
    kind: ConnectionKind,
    sendsBody: boolean,
    timeoutMs?: number,
  ): Promise<SiteAnswer> {
    const { request, response, method, target } = visit;
    return new Promise((resolve, reject) => {
      if (response.destroyed) throw new Problem('origin_failed', 'The visitor has left.');
      const headers = this.headersFor(request, visit.headers);
      setFraming(headers, visit, sendsBody);
      const onward = this.connections.request(method, forwardedTarget(target, this.base), headers, kind);
      const timeOut = (): void => {
        // Reject here: a request that is still queued for a connection would emit its error only once it had one.
        reject(new TimedOut('No answer'));
        onward.destroy();
      };
      const timer = timeoutMs && setTimeout(timeOut, timeoutMs);
      let answer: IncomingMessage | undefined;
      // The bytes that the socket had read before this request. It is 0 on a new connection.
      let readBefore = 0;
      onward.on('socket', ({ bytesRead }) => (readBefore = bytesRead));
      // When the visitor's response closes, drain a complete answer so that its connection is reused, or else abort.
      const release = (): void => {
        if (answer?.complete) answer.resume();
        else onward.destroy();
      };
      response.on('close', release);
      onward.on('information', ({ statusCode, statusMessage, rawHeaders }) => {
        // Relay 1xx answers such as Early Hints, but not `100 Continue`, which Node has sent already.
        if (statusCode > 101 && request.httpVersion === '1.1' && !response.headersSent)
          response.socket?.write(headOf(statusCode, statusMessage, endToEndHeaders({ rawHeaders }).raw));
      });
      onward.on('response', (body) => {
        if (!isRelayable(body)) {
          onward.destroy(new Error('The origin used a protocol or a transfer coding that was not offered'));
          return;
        }
        answer = body;
        clearTimeout(timer);
        const { statusCode: status = 502, statusMessage: reason } = body;
        resolve({ status, reason, headers: endToEndHeaders(body), body, trailers: () => body.rawTrailers });
      });
      onward.on('error', (error) => {
        clearTimeout(timer);
        // Node would take a reset for the normal end of an answer with no length. After an upload it often is the end.
        if (answer && !answer.complete && !sendsBody) answer.destroy(error);
        // Retry only if a reused connection failed before any byte of the answer came: else the origin had the request.
        const isUnheard = readBefore > 0 && onward.socket?.bytesRead === readBefore;
        const isLost = isUnheard && ['ECONNRESET', 'EPIPE'].includes(codeOf(error) ?? '');
        reject(isLost && !response.destroyed ? new ConnectionLost(error.message, { cause: error }) : error);
      });
      onward.on('close', () => {
        clearTimeout(timer);
        if (!answer) reject(new Error('The origin closed the connection with no answer'));
      });
      if (sendsBody) upload(request, onward);
      else onward.end();
    });
  }
}
