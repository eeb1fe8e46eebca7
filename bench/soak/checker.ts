// Sends the soak's requests, and judges every answer.
import { crc32 } from 'node:zlib';

import sharp from 'sharp';
import { request } from 'undici';

import { BROWSER_ACCEPT, type Reply } from '../lib/load.js';
import type { Fault, Origin } from './origin.js';

export interface Question {
  readonly kind: string;
  readonly target: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** Makes it a POST. */
  readonly body?: string;
  readonly hangUpMs?: number;
  /** The statuses that are right while the origin works. */
  readonly statuses: readonly number[];
  /** The faults of the origin that must make no difference. */
  readonly survives?: readonly Fault[];
  /** Judges a 200. */
  readonly isRight?: (reply: Reply) => boolean | Promise<boolean>;
}

/** The 403 is the origin's own, passed through. */
const STATUSES_IN: Readonly<Record<Fault, readonly number[]>> = {
  failing: [502],
  stalling: [503, 504],
  refusing: [403, 404],
};

/** Of 255, in any channel of an image that is scaled to 4 x 4. */
const TOLERANCE = 16;

export function coloursOf(image: Buffer | string): Promise<Buffer> {
  // WebP's own shrinking, down to four pixels, is off by up to 15 levels, which is nearly all of the tolerance.
  return sharp(image, { autoOrient: true })
    .resize(4, 4, { fit: 'fill', fastShrinkOnLoad: false })
    .flatten({ background: 'white' })
    .raw()
    .toBuffer();
}

export class Checker {
  readonly counts = new Map<string, number>();
  readonly faults: string[] = [];
  readonly hitMs: number[] = [];
  private readonly seen = new Map<number, Promise<{ width: number; colours: Buffer }>>();

  constructor(
    private readonly server: string,
    private readonly origin: Origin,
  ) {}

  /** Whether an answer has these colours, and a width in this range. Each distinct body is decoded once. */
  async shows({ body }: Reply, colours: Buffer | undefined, least: number, most = least): Promise<boolean> {
    const id = crc32(body) + body.length * 2 ** 32;
    const decoding =
      this.seen.get(id) ??
      Promise.all([sharp(body).metadata(), coloursOf(body)]).then(([{ autoOrient }, own]) => ({
        width: autoOrient.width,
        colours: own,
      }));
    this.seen.set(id, decoding);
    const found = await decoding;
    const isAlike = found.colours.every((level, at) => Math.abs(level - (colours?.[at] ?? NaN)) < TOLERANCE);
    return isAlike && found.width >= least && found.width <= most;
  }

  async ask(question: Question): Promise<void> {
    const { kind, target, hangUpMs } = question;
    const signal = hangUpMs === undefined ? undefined : AbortSignal.timeout(hangUpMs);
    const outcome = await this.judge(question, signal).catch((error: unknown) => {
      if (signal?.aborted) return 'hung up';
      this.faults.push(`${target}: ${String(error)}`);
      return 'wrong';
    });
    this.counts.set(`${kind}: ${outcome}`, (this.counts.get(`${kind}: ${outcome}`) ?? 0) + 1);
  }

  private async judge(question: Question, signal?: AbortSignal): Promise<string> {
    const { target, headers, body, statuses, survives = [], isRight } = question;
    const sentAt = performance.now();
    // With no stale image to serve and no way to ask, the server repeats what the origin last said.
    const lastFault = this.origin.lastFaults.get(target.replace(/^\/_rightsize|\?.*/g, ''));
    const response = await request(this.server + target, {
      method: body === undefined ? 'GET' : 'POST',
      headers: { accept: BROWSER_ACCEPT, ...headers },
      body,
      signal,
    });
    const { statusCode: status } = response;
    const reply = {
      body: Buffer.from(await response.body.arrayBuffer()),
      headers: response.headers,
      ms: performance.now() - sentAt,
    };
    // Every request waits for the origin, so its stalls are not the server's time.
    const isStalled = this.origin.faultsSince(sentAt).includes('stalling');
    if (!isStalled && String(reply.headers['cache-status']).includes('hit')) this.hitMs.push(reply.ms);
    const excused = this.origin
      .faultsSince(sentAt)
      .flatMap((fault): Fault[] => (lastFault ? [fault, lastFault] : [fault]))
      .flatMap((fault) => (survives.includes(fault) ? [] : STATUSES_IN[fault]));
    if (![...statuses, ...excused].includes(status))
      throw new Error(
        `${status} in ${this.origin.describe(sentAt)}, last fault ${lastFault ?? 'none'}: ${reply.body.toString().slice(0, 200)}`,
      );
    if (status === 200 && !(await isRight?.(reply)))
      throw new Error(`a wrong body, ${String(reply.headers['rightsize-variant'])}`);
    return statuses.includes(status) ? String(status) : "the origin's fault";
  }
}
