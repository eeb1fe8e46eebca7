// A scripted visitor and a scripted origin, which record all that they receive.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

import type { Test } from 'tap';

import {
  chunk,
  type Head,
  header,
  headText,
  isLast,
  lastChunk,
  type Lines,
  type Message,
  nameOf,
  NO_BODY,
  split,
  statusOf,
  Wire,
} from './wire.js';

/** What the origin does with a request. */
export interface Reply {
  /** With its reason. */
  readonly status?: string;
  readonly version?: '1.0';
  readonly interim?: readonly Head[];
  readonly headers?: Lines;
  readonly body?: string;
  readonly framing?: 'length' | 'chunks' | 'close';
  readonly trailers?: Lines;
  readonly pieces?: number;
  /** It sends no more than the first piece until the visitor has the head. */
  readonly waits?: boolean;
  /** It hangs up after half of the body. */
  readonly cut?: 'end' | 'reset';
  /** It hangs up with not a byte sent, always or only on a connection that the proxy has used before. */
  readonly drops?: 'always' | 'if reused';
  /** It answers before it reads the body. Then it reads that, or hangs up, or reads it amid its own answer. */
  readonly early?: 'lingers' | 'resets' | 'duplex';
  /** Sent in place of an answer, after which it hangs up. */
  readonly broken?: string;
  /** Sent in place of an answer that can be read as far as a visitor cares, after which it hangs up. */
  readonly sloppy?: string;
}

export interface Exchange {
  readonly method?: string;
  readonly target?: string;
  readonly version?: '1.0';
  /** With `null`, there is no `Host`. */
  readonly host?: string | null;
  readonly headers?: Lines;
  readonly body?: string;
  readonly isChunked?: boolean;
  readonly trailers?: Lines;
  readonly pieces?: number;
  /** It sends none of the body until the answer has begun. */
  readonly holdsBody?: boolean;
  readonly leaves?: 'amid the upload' | 'amid the answer';
  /** It asks whether a copy is current: the one it was last sent, or one from before there was a proxy. */
  readonly holds?: 'its last copy' | "the origin's copy";
  readonly reply?: Reply | ((request: Head) => Reply);
}

/** A request as the origin got it, and what became of it. */
export interface Seen extends Message {
  readonly reply: Reply;
  readonly isReused: boolean;
  readonly isDropped: boolean;
  /** Whether a request that was sent after it came before it was answered. */
  readonly isOvertaken: boolean;
}

export interface Outcome {
  readonly interim: readonly Head[];
  /** After a 304 for a copy that the visitor holds, this is that copy, brought up to date. */
  readonly answer?: Message;
  readonly isFromCopy: boolean;
  /** The ETag of the copy that the visitor asked about. */
  readonly heldTag?: string;
  readonly seen: readonly Seen[];
  /** Whether the connection took all of the request. */
  readonly isSent: boolean;
}

export const DATE = 'Thu, 01 Oct 2026 12:00:00 GMT';
export const urlOf = ({ host = 'site.test', target = '/' }: Exchange) => `${host ?? ''}${target}`;

/** Only a fault lets this run out. */
const STUCK_MS = Number(process.env.DIFFERENTIAL_STUCK_MS ?? 60_000);

function signal() {
  let give = (): void => undefined;
  const given = new Promise<void>((resolve) => (give = resolve));
  return { give, given };
}

/** One exchange on its way, by which each end can wait for the other. */
class Run {
  readonly seen: Promise<Seen>[] = [];
  readonly asked = signal();
  readonly continued = signal();
  readonly headRead = signal();
  next?: Run;

  constructor(
    readonly id: number,
    readonly exchange: Exchange,
    readonly isDirect: boolean,
  ) {}
}

function hasNoBody(method: string | undefined, status: number) {
  return method === 'HEAD' || status === 204 || status === 304;
}

/** The head of a reply, its body in pieces, and whether the origin closes after it. */
function compose(request: Head, reply: Reply) {
  const { status = '200 OK', version = '1.1', headers = [], body = '', cut } = reply;
  const mayChunk = version === '1.1' && request.start.endsWith('1.1');
  const framing = reply.framing === 'chunks' && !mayChunk ? 'close' : (reply.framing ?? 'length');
  const isEmpty = hasNoBody(request.start.split(' ')[0], parseInt(status));
  const closes = framing === 'close' || version === '1.0' || isLast(request) || reply.early === 'resets';
  const added = [
    ...(framing === 'length' && !hasNoBody('', parseInt(status)) ? [`Content-Length: ${body.length}`] : []),
    ...(framing === 'chunks' && !isEmpty ? ['Transfer-Encoding: chunked'] : []),
    ...(closes ? ['Connection: close'] : request.start.endsWith('1.0') ? ['Connection: keep-alive'] : []),
  ];
  const head = { start: `HTTP/${version} ${status}`, headers: [...headers, ...added] };
  const parts = isEmpty ? [] : split(cut ? body.slice(0, body.length / 2) : body, reply.pieces);
  const isChunked = framing === 'chunks' && !isEmpty;
  const [first = '', ...others] = isChunked ? parts.map(chunk) : parts;
  if (isChunked && !cut) others.push(lastChunk(reply.trailers));
  const isCut = cut !== undefined && !isEmpty;
  return { first: headText(head) + first, others, isCut, closes: isCut || isLast(head) };
}

async function answer(wire: Wire, request: Head, run: Run, isReused: boolean): Promise<Seen> {
  const { reply: script = {}, leaves } = run.exchange;
  const reply = typeof script === 'function' ? script(request) : script;
  const { early, drops } = reply;
  const isModern = request.start.endsWith('1.1');
  const isDropped = drops === 'always' || (drops === 'if reused' && isReused && !run.isDirect);
  run.asked.give();
  if (isModern && header(request, 'expect') === '100-continue' && early !== 'resets')
    await wire.write('HTTP/1.1 100 Continue\r\n\r\n');
  let body = early ? NO_BODY : await wire.body(request, false);
  const seen = { ...request, reply, isReused, isDropped, isOvertaken: false };
  const instead = reply.broken ?? reply.sloppy;
  if (isDropped || body.isCut || instead !== undefined) {
    wire.socket.end(isDropped || body.isCut ? '' : (instead ?? ''), 'latin1');
    return { ...seen, ...body };
  }
  for (const head of isModern ? (reply.interim ?? []) : []) await wire.write(headText(head));
  seen.isOvertaken = (run.next?.seen.length ?? 0) > 0;
  const { first, others, isCut, closes } = compose(request, reply);
  await wire.write(first);
  if (early === 'duplex') body = await wire.body(request, false);
  // The visitor's leaving must reach the origin, or this never ends.
  if (leaves === 'amid the answer') await wire.rest();
  if (reply.waits) await run.headRead.given;
  for (const piece of others) await wire.write(piece);
  if (early === 'lingers') body = await wire.body(request, false);
  if (isCut && reply.cut === 'reset') await run.headRead.given;
  if (early === 'resets' || (isCut && reply.cut === 'reset')) wire.socket.resetAndDestroy();
  else if (closes) wire.socket.end();
  return { ...seen, ...body };
}

/** An origin that answers each request as its exchange says. */
export class ScriptedOrigin {
  /** Requests that belong to no exchange, or came after its end. */
  readonly strays: string[] = [];
  port = 0;
  private readonly runs = new Map<string | undefined, Run>();

  static async start(t: Test) {
    const origin = new ScriptedOrigin();
    const sockets = new Set<Socket>();
    const server = createServer({ allowHalfOpen: true }, (socket) => {
      sockets.add(socket.once('close', () => sockets.delete(socket)));
      void origin.serve(new Wire(socket));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.teardown(() => {
      server.close();
      for (const socket of sockets) socket.destroy();
    });
    origin.port = (server.address() as AddressInfo).port;
    return origin;
  }

  async during<T>(runs: readonly Run[], work: () => Promise<T>) {
    for (const run of runs) this.runs.set(String(run.id), run);
    try {
      return await work();
    } finally {
      this.runs.clear();
    }
  }

  private async serve(wire: Wire) {
    for (let count = 0, request; wire.socket.writable && (request = await wire.head()); count++) {
      const run = this.runs.get(header(request, 'x-exchange'));
      if (!run) {
        this.strays.push(request.start);
        break;
      }
      const seen = answer(wire, request, run, count > 0);
      run.seen.push(seen);
      await seen;
    }
    wire.socket.end();
  }
}

export async function dial(port: number) {
  const socket = connect({ port, host: '127.0.0.1', allowHalfOpen: true });
  await once(socket, 'connect');
  return new Wire(socket);
}

/** A copy with the headers of a 304, as a browser's cache makes it. */
function refreshed(copy: Message, { headers }: Head): Message {
  const names = new Set(['set-cookie', ...headers.map(nameOf)]);
  return { ...copy, headers: [...copy.headers.filter((line) => !names.has(nameOf(line))), ...headers] };
}

/** Someone who talks to the origin itself, or to the proxy, and keeps what they are sent. */
export class Visitor {
  private readonly copies = new Map<string, Message>();

  /** The proxy's visitor is given the `direct` one. */
  constructor(
    private readonly origin: ScriptedOrigin,
    private readonly port: number,
    private readonly direct?: Visitor,
  ) {}

  /** Uses one connection for as long as it lasts. `firstId` tells these exchanges from any others. */
  async visit(exchanges: readonly Exchange[], firstId: number, isPipelined: boolean) {
    const runs = exchanges.map((exchange, at) => new Run(firstId + at, exchange, !this.direct));
    runs.forEach((run, at) => (run.next = runs[at + 1]));
    const wires: Wire[] = [];
    let timer;
    const stuck = new Promise<never>((_, reject) => {
      timer = setTimeout(
        reject,
        STUCK_MS,
        new Error(`It is stuck ${this.direct ? 'at the proxy' : 'directly'}`),
      );
    });
    try {
      const outcomes = await this.origin.during(runs, () =>
        Promise.race([this.converse(runs, wires, isPipelined), stuck]),
      );
      return { outcomes, connections: wires.length };
    } finally {
      clearTimeout(timer);
      for (const { socket } of wires) socket.destroy();
    }
  }

  private async converse(runs: readonly Run[], wires: Wire[], isPipelined: boolean) {
    const results = [];
    let wire: Wire | undefined;
    for (const [at, run] of runs.entries()) {
      if (!wire?.socket.writable || (wire.hasEnded && !isPipelined))
        wires.push((wire = await dial(this.port)));
      const copy = this.copyFor(run.exchange);
      const sending = isPipelined
        ? at > 0 || wire.write(runs.flatMap((each) => this.piecesOf(each)).join(''))
        : this.send(wire, run, copy);
      const { interim, got } = await this.read(wire, run);
      const isSent = await sending;
      const lacksLength = got && !/^(content-length|transfer-encoding):/im.test(got.headers.join('\n'));
      if (!got || got.isCut || isLast(got) || (lacksLength && got.body !== '') || run.exchange.leaves)
        wire.socket.end();
      const isFromCopy = copy !== undefined && got !== undefined && statusOf(got) === 304;
      const answer = isFromCopy ? refreshed(copy, got) : got;
      results.push({
        run,
        outcome: { interim, answer, isFromCopy, isSent, heldTag: copy && header(copy, 'etag') },
      });
      // An origin that hangs up unannounced may not have been noticed yet.
      if (!isPipelined && (await Promise.all(run.seen)).some(({ reply }) => reply.cut ?? reply.sloppy))
        wire.socket.end();
    }
    return Promise.all(
      results.map(async ({ run, outcome }): Promise<Outcome> => ({
        ...outcome,
        seen: await Promise.all(run.seen),
      })),
    );
  }

  /** Keeps an answer, for a later exchange that `holds` it. */
  keep(exchange: Exchange, { answer }: Outcome) {
    if (answer) this.copies.set(urlOf(exchange), answer);
  }

  private copyFor(exchange: Exchange) {
    const holder = exchange.holds === "the origin's copy" ? (this.direct ?? this) : this;
    return exchange.holds && holder.copies.get(urlOf(exchange));
  }

  /** The head, and then the body. */
  private piecesOf({ id, exchange }: Run, copy?: Message) {
    const { method = 'GET', target = '/', version = '1.1', host = 'site.test', body, isChunked } = exchange;
    const line = (name: string, value?: string | number | null) =>
      value === undefined || value === null ? [] : [`${name}: ${value}`];
    const headers = [
      ...line('Host', host),
      ...line('X-Exchange', id),
      ...(exchange.headers ?? []),
      ...line('If-None-Match', copy && header(copy, 'etag')),
      ...line('If-Modified-Since', copy && header(copy, 'last-modified')),
      ...(isChunked ? ['Transfer-Encoding: chunked'] : line('Content-Length', body?.length)),
    ];
    const parts = body ? split(body, exchange.pieces) : [];
    return [
      headText({ start: `${method} ${target} HTTP/${version}`, headers }),
      ...(isChunked ? [...parts.map(chunk), lastChunk(exchange.trailers)] : parts),
    ];
  }

  private async send(wire: Wire, run: Run, copy?: Message) {
    const { headers = [], version, holdsBody, leaves, reply } = run.exchange;
    const [head = '', ...pieces] = this.piecesOf(run, copy);
    const expects = header({ headers }, 'expect') === '100-continue' && !version;
    // Node's socket would lose the origin's answer to a failed write. The proxy must spare its visitors that.
    if (!this.direct && typeof reply === 'object' && reply.early === 'resets') return wire.write(head);
    if (leaves === 'amid the upload') {
      await wire.write(head + pieces.join('').slice(0, pieces.join('').length / 2));
      await run.asked.given;
      wire.socket.destroy();
      return true;
    }
    let isSent = await wire.write(expects || holdsBody ? head : head + (pieces.shift() ?? ''));
    if (expects) await Promise.race([run.continued.given, run.headRead.given]);
    if (holdsBody) await run.headRead.given;
    for (const piece of pieces) isSent &&= await wire.write(piece);
    return isSent;
  }

  private async read(wire: Wire, run: Run) {
    const { method, leaves } = run.exchange;
    const interim = [];
    let head;
    while ((head = await wire.head()) && statusOf(head) < 200 && statusOf(head) !== 101) {
      interim.push(head);
      if (statusOf(head) === 100) run.continued.give();
    }
    run.headRead.give();
    if (leaves) wire.socket.destroy();
    if (!head) return { interim };
    const isEmpty = leaves !== undefined || hasNoBody(method, statusOf(head));
    return { interim, got: { ...head, ...(isEmpty ? NO_BODY : await wire.body(head, true)) } };
  }
}
