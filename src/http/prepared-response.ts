import type { Settings } from '../config/schema.js';
import type { ResolvedRequest } from '../plan/resolved-request.js';
import { isStale, type Variant, type VariantMeta, type VariantSpec } from '../variants/variant.js';
import type { Answer } from '../variants/variant-service.js';
import { type HeaderList, type PreparedHeaders, prepareHeaders } from './headers/image-headers.js';
import { Sent } from './sent.js';

interface Context {
  readonly resolved: ResolvedRequest;
  readonly summary: string | undefined;
}

interface Heads {
  readonly isPublic: boolean;
  readonly whole: string;
  readonly notModified: string;
}

/** The values are the server's own, and none holds a client's text unescaped. */
function headOf(status: string, headers: HeaderList): string {
  const lines = [`HTTP/1.1 ${status}`];
  for (let at = 0; at < headers.length; at += 2) lines.push(`${headers[at] ?? ''}: ${headers[at + 1] ?? ''}`);
  return [...lines, ''].join('\r\n');
}

/** A read from the disk gives a new object for the same variant. */
function isSameVariant(a: VariantMeta, b: VariantMeta): boolean {
  return (
    a === b || (a.etag === b.etag && a.madeAt === b.madeAt && a.stage === b.stage && a.score === b.score)
  );
}

/** The lifetime of a URL that expires runs down, so its headers hold only for one second. */
function secondOf({ expires }: ResolvedRequest): number {
  return expires === undefined ? 0 : Math.floor(Date.now() / 1000);
}

/** The headers of the hits on one variant. Each entry of the request cache has one, so it keeps only what has been needed. */
export class PreparedResponse extends Sent {
  private readonly summary: string | undefined;
  private readonly second: number;
  private readonly wasStale: boolean;
  private heads?: Heads;
  private lists?: { readonly via: Answer['via']; readonly headers: PreparedHeaders };

  constructor(
    { resolved, summary }: Context,
    spec: VariantSpec,
    { meta, body }: Variant,
    private readonly settings: Settings,
  ) {
    super(meta, body.length, resolved, spec);
    this.summary = summary;
    this.second = secondOf(resolved);
    this.wasStale = isStale(spec);
  }

  isFor(spec: VariantSpec, { meta }: Variant): boolean {
    return (
      spec === this.spec &&
      isSameVariant(meta, this.meta) &&
      secondOf(this.resolved) === this.second &&
      isStale(spec) === this.wasStale
    );
  }

  /** For an answer that goes through Node's own response. */
  headers(via: Answer['via']): PreparedHeaders {
    if (this.lists?.via !== via) this.lists = { via, headers: this.prepare(via) };
    return this.lists.headers;
  }

  /** For a hit from memory that goes straight to the socket. Each lacks its `Date`, and the empty line. */
  texts(): Heads {
    if (this.heads) return this.heads;
    const { isPublic, whole, validating } = this.prepare('memory');
    return (this.heads = {
      isPublic,
      whole: headOf('200 OK', whole),
      notModified: headOf('304 Not Modified', validating),
    });
  }

  private prepare(via: Answer['via']): PreparedHeaders {
    const { resolved, spec, meta, bytes, summary, settings } = this;
    return prepareHeaders(
      resolved,
      { spec, variant: { meta, body: { length: bytes } }, via, summary },
      settings,
    );
  }
}

/** The one that an entry has from its last hit, if that still holds. */
export function preparedFor(
  entry: Context & { response: PreparedResponse | undefined },
  spec: VariantSpec,
  variant: Variant,
  settings: Settings,
): PreparedResponse {
  if (!entry.response?.isFor(spec, variant))
    entry.response = new PreparedResponse(entry, spec, variant, settings);
  return entry.response;
}
