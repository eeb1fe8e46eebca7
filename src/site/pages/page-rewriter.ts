import { IncomingMessage } from 'node:http';
import { pipeline, Readable, Transform, type TransformCallback } from 'node:stream';

import { Problem } from '../../errors.js';
import type { Fields } from '../fields.js';
import type { SiteAnswer } from '../upstream.js';
import { rewriteCompressed } from './compressed-pages.js';
import { CODECS } from './compression.js';
import { type Injection, ScriptInjector } from './script-injector.js';

/** The longest that output is held back to look for a preload's image, since a streamed page may pause. */
const LOOK_AHEAD_MS = 30;

/** A sentinel that is written to the stream when that time is up, so that it is handled in order with the chunks. */
const STOP = Buffer.alloc(1);

/** What has arrived of a page. */
interface PageStart {
  readonly first: Buffer;
  readonly isWhole: boolean;
}

/** Gives a stream's first bytes, or nothing if it has none, and leaves it paused. `length` is its total, if known. */
function startOf(body: Readable, length: number): Promise<PageStart | undefined> {
  if (body.destroyed) return Promise.resolve(undefined);
  const arrived = body instanceof IncomingMessage && body.complete ? (body.read() as Buffer | null) : null;
  if (arrived && body.readableLength === 0) return Promise.resolve({ first: arrived, isWhole: true });
  // In newer versions of Node, `read()` gives only one chunk. More remain, so put it back and collect them all.
  if (arrived) body.unshift(arrived);
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let timer: NodeJS.Immediate | undefined;
    const finish = (isWhole = true): void => {
      clearImmediate(timer);
      body.pause().off('data', take).off('end', finish);
      const [first] = chunks.length > 1 ? [Buffer.concat(chunks)] : chunks;
      resolve(first && { first, isWhole });
    };
    const take = (chunk: Buffer): void => {
      chunks.push(chunk);
      if (chunks.length === 1 && chunk.length === length) finish();
      // Wait one turn of the event loop, since the end of a short page has mostly arrived with its start.
      else timer ??= setImmediate(finish, false);
    };
    // The error listener stays, since the stream may fail before its next reader comes.
    body
      .on('data', take)
      .on('end', finish)
      .on('error', () => {
        finish(false);
      });
  });
}

function injecting(injector: ScriptInjector): Transform {
  // A throw in here would end the process, and not just the answer.
  const step = (done: TransformCallback, work: () => Buffer | undefined): void => {
    let result;
    try {
      result = work();
    } catch (error) {
      done(Problem.from(error, 'internal'));
      return;
    }
    done(null, result);
  };
  let timer: NodeJS.Timeout | undefined;
  const limitLookingAhead = (): void => {
    if (injector.isLookingAhead)
      timer ??= setTimeout(() => stream.writable && stream.write(STOP), LOOK_AHEAD_MS);
    else {
      clearTimeout(timer);
      timer = undefined;
    }
  };
  const stream: Transform = new Transform({
    transform: (chunk: Buffer, _, done) => {
      step(done, () => {
        if (chunk === STOP) return Buffer.concat(injector.stopLookingAhead());
        return injector.isDone ? chunk : Buffer.concat(injector.push(chunk));
      });
      limitLookingAhead();
    },
    flush: (done) => {
      step(done, () => (injector.isDone ? undefined : Buffer.concat(injector.end())));
    },
  });
  limitLookingAhead();
  return stream;
}

/**
 * Gives the page with its script, under `headers`. If its first bytes show that it must be left alone, it keeps the
 * origin's headers. Most pages have their whole head in those first bytes.
 */
export async function rewritePage(
  page: SiteAnswer,
  headers: Fields,
  injection: Injection,
): Promise<SiteAnswer> {
  const { body } = page;
  const stated = Number(page.headers.get('content-length'));
  const { first, isWhole = false } = (body && (await startOf(body, stated))) ?? {};
  if (!body || !first) return page;
  if (isWhole) body.resume();
  const rest = isWhole ? undefined : body;
  page.onPageStart?.(first);
  headers.set('content-type', page.headers.get('content-type'));
  const rewritten = (start: Buffer[], more: Readable | undefined, length = NaN): SiteAnswer => ({
    status: page.status,
    reason: page.reason,
    headers: length > 0 ? headers.add('content-length', String(length)) : headers,
    start,
    body: more,
  });

  const encoding = (page.headers.get('content-encoding') ?? '').toLowerCase();
  const codec = CODECS.get(encoding);
  const whole = codec && isWhole ? rewriteCompressed(first, encoding, codec, injection) : undefined;
  if (whole)
    return whole === first ? { ...page, start: [first] } : rewritten([whole], undefined, whole.length);
  const injector = new ScriptInjector(injection);
  // A failure ends every stream in the line, and so the answer.
  const ignore = (): void => undefined;
  if (codec) {
    const decoder = codec.decoder(first);
    if (!decoder) return { ...page, start: [first] };
    return rewritten(
      [],
      pipeline(rest ?? Readable.from([]), decoder, injecting(injector), codec.encoder(), ignore),
    );
  }
  const start = isWhole ? injector.rewrite(first) : injector.push(first);
  if (!injector.isDone) return rewritten(start, pipeline(body, injecting(injector), ignore));
  if (injector.addedBytes === 0) return { ...page, start };
  return rewritten(start, rest, (isWhole ? first.length : stated) + injector.addedBytes);
}
