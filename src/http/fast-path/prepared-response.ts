import type { Socket } from 'node:net';

import type { Settings } from '../../config/schema.js';
import type { ResolvedRequest } from '../../plan/resolved-request.js';
import type { Variant, VariantMeta, VariantSpec } from '../../variants/variant.js';
import {
  CACHE_STATUS,
  type HeaderList,
  type PreparedHeaders,
  prepareHeaders,
} from '../headers/image-headers.js';
import { Sent } from '../sent.js';
import { writeAnswer } from './socket-write.js';

export type LocalTier = 'memory' | 'disk';

let endings = { second: -1, memory: '', disk: '' };

/** The lines that differ between hits on one variant, and the end of the head. */
function endingFor(via: LocalTier): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== endings.second) {
    const date = new Date(second * 1000).toUTCString();
    const ending = (tier: LocalTier): string =>
      ['cache-status: ', CACHE_STATUS[tier], '\r\ndate: ', date, '\r\n\r\n'].join('');
    endings = { second, memory: ending('memory'), disk: ending('disk') };
  }
  return endings[via];
}

/** The values are the server's own, and none holds a client's text unescaped. */
function headOf(status: string, headers: HeaderList): string {
  const lines = [`HTTP/1.1 ${status}`];
  for (let at = 0; at < headers.length; at += 2)
    if (headers[at] !== 'cache-status') lines.push(`${headers[at] ?? ''}: ${headers[at + 1] ?? ''}`);
  return [...lines, ''].join('\r\n');
}

interface Context {
  readonly resolved: ResolvedRequest;
  readonly spec: VariantSpec;
  readonly summary: string | undefined;
  readonly settings: Settings;
}

/** The heads of hits on one variant. There is one of these for each URL in use, so it keeps only what has been needed. */
export class PreparedResponse extends Sent {
  readonly isPublic: boolean;
  private readonly whole: string;
  private notModified?: string;
  private lists?: { readonly via: LocalTier; readonly headers: PreparedHeaders };
  private readonly summary: string | undefined;
  private readonly settings: Settings;

  constructor(
    { meta, body }: Variant,
    { resolved, spec, summary, settings }: Context,
    /** For a URL that expires, the second in which its `max-age` is right. Otherwise 0. */
    private readonly validIn: number,
  ) {
    super(meta, body.length, resolved, spec);
    this.summary = summary;
    this.settings = settings;
    const { isPublic, whole } = this.prepare('memory');
    this.isPublic = isPublic;
    this.whole = headOf('200 OK', whole);
  }

  /** A read from the disk gives a new object for the same variant. */
  isFor(meta: VariantMeta, second: number): boolean {
    const own = this.meta;
    const isSame =
      meta === own ||
      (meta.etag === own.etag &&
        meta.madeAt === own.madeAt &&
        meta.stage === own.stage &&
        meta.score === own.score);
    return isSame && second === this.validIn;
  }

  /** For an answer that goes through Node's own response. */
  headers(via: LocalTier): PreparedHeaders {
    if (this.lists?.via !== via) this.lists = { via, headers: this.prepare(via) };
    return this.lists.headers;
  }

  writeWhole(socket: Socket, body: Buffer, via: LocalTier): void {
    writeAnswer(socket, this.whole, endingFor(via), body, via === 'disk');
  }

  writeNotModified(socket: Socket, via: LocalTier): void {
    this.notModified ??= headOf('304 Not Modified', this.prepare(via).validating);
    writeAnswer(socket, this.notModified, endingFor(via));
  }

  private prepare(via: LocalTier): PreparedHeaders {
    const { resolved, spec, meta, bytes, summary, settings } = this;
    return prepareHeaders(
      resolved,
      { spec, variant: { meta, body: { length: bytes } }, via, summary },
      settings,
    );
  }
}
