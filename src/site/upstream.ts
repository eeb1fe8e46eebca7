import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';

import type { Unchanged } from '../http/passed.js';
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
  /** The first of the body, if that has been read already. */
  readonly start?: readonly Buffer[];
  /** The rest of it. */
  readonly body?: Readable;
  /** What followed the body, once that has ended. A changed body has none, since they may be about its bytes. */
  readonly trailers?: () => readonly string[];
  /** Set on an image that might have been exchanged. */
  readonly unchanged?: Unchanged;
  /** Lets a page's headers depend on its first bytes. */
  readonly onPageStart?: (first: Buffer) => void;
}

/** The origin or the folder behind one site. */
export interface Upstream {
  /** Rejects if there is no answer, or none within `timeoutMs`. */
  ask(visit: Visit, timeoutMs?: number): Promise<SiteAnswer>;
}
