import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';

import type { PassThroughReason } from '../http/passed-through.js';
import type { Fields } from './fields.js';

/** A visitor's request, and what is to be asked of the site for it. */
export interface Visit {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly method: string;
  readonly target: string;
  readonly headers: Fields;
}

/** What the site answers. */
export interface SiteAnswer {
  readonly status: number;
  readonly reason?: string;
  readonly headers: Fields;
  /** The start of the body, if that has been read already. */
  readonly start?: readonly Buffer[];
  /** The rest of the body. */
  readonly body?: Readable;
  /** The trailers, once the body has ended. A changed body has none, since they may describe the original bytes. */
  readonly trailers?: () => readonly string[];
  /** For an image that is sent as the site gave it: why no lighter one was sent. */
  readonly unchanged?: PassThroughReason;
  /** Lets a page's headers depend on its first bytes. */
  readonly onPageStart?: (first: Buffer) => void;
}

/** The origin or the folder behind one site. */
export interface Upstream {
  /** Rejects if there is no answer, or none within `timeoutMs`. */
  ask(visit: Visit, timeoutMs?: number): Promise<SiteAnswer>;
}
