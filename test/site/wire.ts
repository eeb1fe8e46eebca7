// HTTP/1 on a bare socket, since Node's own would mend, merge or refuse what these tests look for.
import type { Socket } from 'node:net';

/** Each is `Name: value`. Here all text is Latin-1, so that a character is a byte. */
export type Lines = readonly string[];

export interface Head {
  readonly start: string;
  readonly headers: Lines;
}

export interface Body {
  readonly body: string;
  readonly trailers: Lines;
  readonly isCut: boolean;
}

export type Message = Head & Body;

export const NO_BODY: Body = { body: '', trailers: [], isCut: false };

export const nameOf = (line: string) => line.slice(0, line.indexOf(':')).toLowerCase();
export const valueOf = (line: string) => line.slice(line.indexOf(':') + 1).replace(/^[ \t]+|[ \t]+$/g, '');
export const statusOf = ({ start }: Head) => Number(start.split(' ')[1]);
export const bytesOf = (text: string) => Buffer.from(text, 'latin1');

export function header({ headers }: Pick<Head, 'headers'>, name: string, separator = ', ') {
  const values = headers.filter((line) => nameOf(line) === name).map(valueOf);
  return values.length > 0 ? values.join(separator) : undefined;
}

export function words(head: Pick<Head, 'headers'>, name: string): string[] {
  return (header(head, name) ?? '').toLowerCase().match(/[^\s,]+/g) ?? [];
}

/** Whether the connection ends after this message. */
export function isLast(head: Head) {
  const wishes = words(head, 'connection');
  return wishes.includes('close') || (head.start.includes('HTTP/1.0') && !wishes.includes('keep-alive'));
}

const block = (lines: Lines) => `${lines.map((line) => `${line}\r\n`).join('')}\r\n`;
export const headText = ({ start, headers }: Head) => block([start, ...headers]);
export const chunk = (text: string) => text && `${text.length.toString(16)}\r\n${text}\r\n`;
export const lastChunk = (trailers: Lines = []) => `0\r\n${block(trailers)}`;

export function split(text: string, count = 1) {
  const size = Math.ceil(text.length / count);
  return Array.from({ length: count }, (_, at) => text.slice(at * size, (at + 1) * size)).filter(Boolean);
}

export class Wire {
  hasEnded = false;
  private hasFailed = false;
  private unread = '';
  private wake?: () => void;

  constructor(readonly socket: Socket) {
    const end = () => {
      this.hasEnded = true;
      this.wake?.();
    };
    socket.setNoDelay().on('end', end).on('close', end);
    socket.on('error', () => (this.hasFailed = true));
    socket.on('data', (bytes: Buffer) => {
      this.unread += bytes.toString('latin1');
      this.wake?.();
    });
  }

  /** Says whether it was taken. The other end gets a turn to read, so that pieces mostly arrive apart. */
  write(text: string) {
    return new Promise<boolean>((resolve) => {
      this.socket.write(text, 'latin1', (error) => setImmediate(resolve, !error));
    });
  }

  async head(): Promise<Head | undefined> {
    const start = await this.line();
    const headers = await this.lines();
    return start === undefined || !headers ? undefined : { start, headers };
  }

  /** With no stated length, an answer's body lasts until the connection ends, and a request has none. */
  async body(head: Head, isAnswer: boolean): Promise<Body> {
    if (words(head, 'transfer-encoding').includes('chunked')) return this.chunks();
    const length = Number(header(head, 'content-length') ?? (isAnswer ? Infinity : 0));
    const body = await this.take(length);
    return { body, trailers: [], isCut: length === Infinity ? await this.wasReset() : body.length < length };
  }

  /** Waits for the other end to close, and gives whatever was left. */
  rest() {
    return this.take(Infinity);
  }

  /** A reset that comes with the last bytes reads as an ordinary end, but then no write is taken. */
  private async wasReset() {
    return this.hasFailed || !(await this.write('\r\n'));
  }

  private async chunks(): Promise<Body> {
    for (let body = ''; ;) {
      const line = (await this.line()) ?? '';
      if (!/^[\da-f]+(;|$)/i.test(line)) return { body, trailers: [], isCut: true };
      const size = parseInt(line, 16);
      if (size === 0) {
        const trailers = await this.lines();
        return { body, trailers: trailers ?? [], isCut: !trailers };
      }
      body += await this.take(size);
      await this.line();
    }
  }

  private async lines() {
    const lines = [];
    for (let line; (line = await this.line()) !== ''; lines.push(line)) if (line === undefined) return;
    return lines;
  }

  private async line() {
    await this.until(() => this.unread.includes('\r\n'));
    const length = this.unread.indexOf('\r\n');
    return length < 0 ? undefined : (await this.take(length + 2)).slice(0, -2);
  }

  private async take(length: number) {
    await this.until(() => this.unread.length >= length);
    const taken = this.unread.slice(0, length);
    this.unread = this.unread.slice(taken.length);
    return taken;
  }

  private async until(isMet: () => boolean) {
    while (!isMet() && !this.hasEnded) await new Promise<void>((resolve) => (this.wake = resolve));
  }
}
