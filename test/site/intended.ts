// All that `--site` may change in an exchange. It is written from the design, and shares no code with the proxy.
import { isDeepStrictEqual } from 'node:util';
import { brotliDecompressSync, constants, gunzipSync } from 'node:zlib';

import sharp from 'sharp';

import { type Exchange, type Outcome, type Seen, urlOf } from './exchange.js';
import { TAG } from './support.js';
import {
  bytesOf,
  type Head,
  header,
  type Lines,
  type Message,
  nameOf,
  statusOf,
  valueOf,
  words,
} from './wire.js';

/** Headers by their names in lower case, each with its lines in order. */
type Table = Partial<Record<string, string[]>>;

const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-(connection|authorization)|te|transfer-encoding|upgrade|expect)$/;
/** What the proxy says of its own connections. */
const OWN_HOP = /^(connection: (keep-alive|close)|keep-alive: timeout=\d+|transfer-encoding: chunked)$/i;
const ABOUT_BYTES = [
  'content-length',
  'content-md5',
  'content-digest',
  'accept-ranges',
  'last-modified',
  'trailer',
];
/** What may be read to choose a body, and so join `Vary`. */
const READ =
  /^(accept|sec-fetch-dest|upgrade-insecure-requests|cache-control|cookie|referer|save-data|user-agent|sec-ch-.*)$/;
const IDEMPOTENT = /^(GET|HEAD|OPTIONS|TRACE|PUT|DELETE) /;
const OUR_COOKIE = /^rightsize-screen=[\d.]+(,|%2C)\d+$/;

function tableOf(lines: Lines): Table {
  const table: Table = {};
  for (const line of lines) (table[nameOf(line)] ??= []).push(valueOf(line));
  return table;
}

function endToEnd(head: Head): Lines {
  const named = words(head, 'connection');
  return head.headers.filter((line) => !HOP_BY_HOP.test(nameOf(line)) && !named.includes(nameOf(line)));
}

const afterProxy = ({ headers }: Head) => headers.filter((line) => !OWN_HOP.test(line));
const cookiesOf = (head: Pick<Head, 'headers'>) => header(head, 'cookie', '; ')?.split('; ') ?? [];
const tagsOf = (head: Head): string[] => header(head, 'if-none-match')?.match(/(W\/)?"[^"]*"|[^\s,]+/g) ?? [];
const opaqueOf = (tag: string) => tag.replace(/^W\/|"/g, '');
const brief = (value: unknown) => (value === undefined ? 'nothing' : JSON.stringify(value).slice(0, 200));

function kindOf({ method = 'GET', headers = [] }: Exchange) {
  const [accept = '', destination] = ['accept', 'sec-fetch-dest'].map((name) => header({ headers }, name));
  const isFor = (wanted: RegExp) =>
    destination === undefined || destination === 'empty' || wanted.test(destination);
  const isImage = /^(GET|HEAD)$/.test(method) && /^image\/.*(webp|avif)/.test(accept) && isFor(/^image$/);
  const isNavigation =
    accept.startsWith('text/html') && header({ headers }, 'upgrade-insecure-requests') === '1';
  const isPage = /document|frame/.test(destination ?? '') || (isNavigation && isFor(/^$/));
  const mayChange = !words({ headers }, 'cache-control').includes('no-transform');
  return { isImage, mayGetImage: isImage && mayChange, mayGetPage: isPage && mayChange };
}

function isOpenImage(answer: Head) {
  return (
    /^image\/(jpeg|png)$/.test(header(answer, 'content-type') ?? '') &&
    !words(answer, 'cache-control').some((word) => /^(private|no-store|no-transform)$/.test(word)) &&
    header(answer, 'vary') !== '*'
  );
}

function isOpenPage(answer: Head) {
  return (
    statusOf(answer) === 200 &&
    /^text\/html\b/.test(header(answer, 'content-type') ?? '') &&
    !words(answer, 'cache-control').includes('no-transform') &&
    !header(answer, 'content-disposition')?.startsWith('attachment')
  );
}

/** The seconds for which a browser and a shared cache may use an answer. With no word of it, they may guess. */
function lifetimes(head: Head) {
  const given = words(head, 'cache-control');
  const seconds = (name: string) => given.find((word) => word.startsWith(`${name}=`))?.slice(name.length + 1);
  const guess = header(head, 'last-modified') ? 3600 : 0;
  const own = given.includes('no-cache') ? 0 : Number(seconds('max-age') ?? guess);
  return { own, shared: given.includes('private') ? 0 : Number(seconds('s-maxage') ?? own) };
}

function textOf(page: Message) {
  const [encoding, bytes] = [header(page, 'content-encoding'), bytesOf(page.body)];
  if (encoding === 'gzip')
    return gunzipSync(bytes, { finishFlush: constants.Z_SYNC_FLUSH }).toString('latin1');
  if (encoding !== 'br') return page.body;
  return brotliDecompressSync(bytes, { finishFlush: constants.BROTLI_OPERATION_FLUSH }).toString('latin1');
}

async function pictureOf(body: string) {
  const { width, height, format } = await sharp(bytesOf(body)).metadata();
  const pixels = await sharp(bytesOf(body))
    .resize(32, 32, { fit: 'fill', fastShrinkOnLoad: false })
    .removeAlpha()
    .raw()
    .toBuffer();
  return { width, height, format, pixels };
}

async function isSamePicture(source: string, { body, headers }: Message, mayBeScaled: boolean) {
  const [from, to] = await Promise.all([source, body].map((each) => pictureOf(each).catch(() => undefined)));
  if (!from || !to || header({ headers }, 'content-type') !== `image/${to.format.replace('heif', 'avif')}`)
    return false;
  return (
    (mayBeScaled ? to.width <= from.width : to.width === from.width) &&
    Math.abs(to.height - (from.height * to.width) / from.width) <= 1 &&
    to.pixels.reduce((sum, value, at) => sum + Math.abs(value - (from.pixels[at] ?? NaN)), 0) <
      8 * to.pixels.length
  );
}

/** One exchange, as it went directly and through the proxy. */
class Comparison {
  readonly faults: string[] = [];
  /** Which intended differences there were. */
  readonly met = new Set<string>();
  private readonly kind;

  /** `open` has the images that the origin has given for this host and URL to requests with no credentials. */
  constructor(
    private readonly exchange: Exchange,
    private readonly direct: Outcome,
    private readonly proxied: Outcome,
    private readonly open: readonly Message[],
  ) {
    this.kind = kindOf(exchange);
  }

  atOrigin() {
    const [[sent], { seen }] = [this.direct.seen, this.proxied];
    this.check(sent !== undefined && seen.length > 0, 'the origin was not asked');
    if (!sent) return;
    for (const each of seen) this.request(sent, each);

    const reasons = seen.slice(0, -1).map((each, at) => this.reasonToRepeat(each, seen[at + 1] ?? each));
    this.check(!reasons.includes(undefined), `the origin was asked ${seen.length} times`);
    for (const reason of reasons) if (reason) this.met.add(reason);
  }

  async atVisitor() {
    const { direct, proxied, exchange } = this;
    const [wanted, got] = [direct.answer, proxied.answer];
    this.check(proxied.isSent, 'the connection did not take all of the request');
    // Like nginx, the proxy answers `Expect` itself, and keeps the origin's 100 to itself.
    const expects =
      header({ headers: exchange.headers ?? [] }, 'expect') === '100-continue' && !exchange.version;
    const hints = direct.interim.filter((head) => statusOf(head) !== 100);
    if (exchange.leaves === 'amid the upload') return;
    const last = proxied.seen.at(-1);
    const hasFailed = !wanted || last?.isDropped === true || last?.reply.broken !== undefined;
    if (!hasFailed && proxied.seen.every((each) => each === last || each.isDropped))
      this.same(
        'interim answers',
        [
          ...(expects ? [['HTTP/1.1 100 Continue']] : []),
          ...hints.map((head) => [head.start, ...endToEnd(head)]),
        ],
        proxied.interim.map(({ start, headers }) => [start, ...headers]),
      );
    if (!got) this.faults.push('there was no answer');
    else if ((hasFailed || [500, 502, 503, 504].includes(statusOf(wanted))) && statusOf(got) === 200)
      await this.stale(got);
    else if (hasFailed) {
      this.met.add('502');
      this.same('status', 502, statusOf(got));
    } else await this.answer(wanted, got);
  }

  private reasonToRepeat(earlier: Seen, later: Seen) {
    if (earlier.isDropped)
      return earlier.isReused && IDEMPOTENT.test(earlier.start) ? 'tried again' : undefined;
    // A 304 to an added ETag is believed only if it repeats that.
    const added = tagsOf(earlier).find((tag) => !tagsOf(later).includes(tag));
    const { status, headers = [] } = earlier.reply;
    const isAnother = words({ headers }, 'cache-control').some((word) =>
      /^(private|no-store|no-transform)$/.test(word),
    );
    return added && status?.startsWith('304') && (isAnother || header({ headers }, 'etag') !== added)
      ? 'vague 304'
      : undefined;
  }

  private request(sent: Seen, seen: Seen) {
    const { isImage, mayGetPage } = this.kind;
    const [method, given = ''] = sent.start.split(' ');
    const [, named, path = given] = /^http:\/\/([^/]+)(.*)/.exec(given) ?? [];
    const target = (isImage ? path.replace(/[?&]_w=\d+$/, '') : path) || '/';
    this.same('request line', `${method ?? ''} ${target} HTTP/1.1`, seen.start);

    const [wanted, got] = [tableOf(endToEnd(sent)), tableOf(afterProxy(seen))];
    const host = named ?? header(sent, 'host') ?? got.host?.find((own) => own.startsWith('127.0.0.1:')) ?? '';
    Object.assign(wanted, {
      host: [host],
      forwarded: undefined,
      'x-forwarded-for': ['127.0.0.1'],
      'x-forwarded-host': [host],
      'x-forwarded-proto': ['http'],
    });
    const others = cookiesOf(sent).filter((pair) => !OUR_COOKIE.test(pair));
    if (others.length < cookiesOf(sent).length)
      wanted.cookie = others.length > 0 ? [others.join('; ')] : undefined;
    // An empty body may be announced.
    if (got['content-length']?.[0] === '0' && sent.body === '') wanted['content-length'] = ['0'];
    // A page is asked for only in encodings that can be rewritten.
    if (mayGetPage && wanted['accept-encoding'])
      wanted['accept-encoding'] = [
        words(sent, 'accept-encoding')
          .filter((word) => /^(gzip|deflate|br)\b/.test(word))
          .join(', ') || 'identity',
      ];
    this.conditions(sent, seen, wanted, got);
    this.sameHeaders('request', wanted, got);

    this.check(!seen.isOvertaken, 'a later request overtook it');
    // An origin that has answered, and has said that it will close, need not be sent the rest.
    const isRefused =
      seen.reply.early === 'lingers' &&
      words({ headers: seen.reply.headers ?? [] }, 'connection').includes('close');
    if (!isRefused) this.same('cut upload', sent.isCut, seen.isCut);
    this.check(seen.isCut ? sent.body.startsWith(seen.body) : sent.body === seen.body, 'the upload differs');
    if (!seen.isCut) this.same('request trailers', sent.trailers, seen.trailers);
  }

  private conditions(sent: Seen, seen: Seen, wanted: Table, got: Table) {
    const learned = this.kind.mayGetImage ? this.open.map((image) => header(image, 'etag')) : [];
    const isBehindHeld = (tag: string) => this.proxied.heldTag?.includes(opaqueOf(tag)) === true;
    const added = tagsOf(seen).filter((tag) => !tagsOf(sent).includes(tag) && !isBehindHeld(tag));
    const isAdded = added.length > 0 && added.every((tag) => learned.includes(tag));
    if (isAdded) this.met.add('added ETag');
    // A held copy's conditions are translated, or left out. What the visitor ends up with shows if that was right.
    const isHeld = this.exchange.holds !== undefined;
    if (
      isHeld
        ? added.length === 0 || isAdded
        : isAdded && !wanted['if-none-match'] && !wanted['if-modified-since']
    )
      wanted['if-none-match'] = got['if-none-match'];
    if (isHeld && !got['if-modified-since']) wanted['if-modified-since'] = undefined;
  }

  private async answer(direct: Message, proxied: Message) {
    const { method = 'GET', leaves, version } = this.exchange;
    const { mayGetImage, mayGetPage } = this.kind;
    const [wanted, got] = [tableOf(endToEnd(direct)), tableOf(afterProxy(proxied))];
    const status = statusOf(direct);
    // An exchanged image has the usual reason.
    this.same(
      'status',
      got['rightsize-variant'] ? `${status} OK` : direct.start.slice(9),
      proxied.start.slice(9),
    );
    // RFC 9110, 6.6.1.
    wanted.date ??= got.date;
    // Only chunks can be followed by trailers.
    if (!header(proxied, 'transfer-encoding') && !got.trailer) wanted.trailer = undefined;

    // A visitor who cannot be sent chunks may learn of a cut that they could not have seen directly.
    const wasCut = this.direct.seen.some(({ reply }) => reply.cut) || direct.isCut;
    const isCopy = this.direct.isFromCopy || this.proxied.isFromCopy;
    if (!(version && wasCut && proxied.isCut)) this.same('cut answer', direct.isCut, proxied.isCut);
    const hasBody = method !== 'HEAD' && !leaves;
    const isSame = (one: string, other: string) =>
      wasCut ? one.startsWith(other) || other.startsWith(one) : one === other;

    const isImage = isOpenImage(direct) && (status === 200 || status === 206);
    const mayExchange = mayGetImage && isImage && status === 200;
    const isPage = isOpenPage(direct);
    if (mayExchange && got['rightsize-variant']) {
      this.met.add(this.proxied.isFromCopy ? 'image confirmed' : 'image exchanged');
      this.changedBody(proxied, wanted, got, hasBody);
      await this.exchanged(direct, proxied, wanted, got, hasBody);
    } else if (mayGetPage && isPage && this.hasScript(direct, proxied, hasBody && !wasCut)) {
      this.met.add(this.proxied.isFromCopy ? 'page confirmed' : 'page rewritten');
      this.changedBody(proxied, wanted, got, hasBody && !wasCut);
      const text = hasBody ? textOf(proxied) : '';
      this.check(
        isSame(hasBody ? textOf(direct) : '', text.replace(TAG, '')),
        'more than the script differs',
      );
    } else {
      this.check(isSame(direct.body, proxied.body), 'the body differs');
      // A stored image or a held copy was framed at another time.
      const isStored = mayExchange && this.proxied.seen.at(-1)?.reply.status?.startsWith('304') === true;
      if (isStored || isCopy) wanted['content-length'] = got['content-length'];
      else this.same('trailers', direct.trailers, proxied.trailers);
      // The source may stand in for a lighter image that is not ready.
      if (
        (mayExchange || (isImage && isCopy)) &&
        !isDeepStrictEqual(wanted['cache-control'], got['cache-control'])
      ) {
        this.met.add('stand-in');
        this.narrowed(direct, proxied, wanted, got);
        this.check(lifetimes(proxied).shared <= 60, 'a stand-in may be shared for over a minute');
      }
      // At a smaller size's URL it has no validator, so that no 304 can keep it there.
      if (isImage && /[?&]_w=\d+$/.test(this.exchange.target) && !got.etag && !got['last-modified'])
        wanted.etag = wanted['last-modified'] = undefined;
    }
    // Another client could have had another body, whatever this one got.
    const isFromBefore = this.proxied.isFromCopy && direct.body === proxied.body;
    const isNegotiated = (isImage || isPage) && /^(GET|HEAD)$/.test(method);
    if (isNegotiated || (isPage && mayGetPage) || status === 304)
      this.varied(direct, proxied, wanted, got, isNegotiated && !isFromBefore);
    this.sameHeaders('answer', wanted, got);
  }

  /** Without the whole body, the headers must tell. */
  private hasScript(direct: Message, proxied: Message, isWhole: boolean) {
    // A head may be sent before it is known that what follows is no document.
    if (isWhole && textOf(direct).startsWith('<!doctype')) return textOf(proxied).includes(TAG);
    const differs = (name: string) => header(direct, name) !== header(proxied, name);
    return ['etag', ...ABOUT_BYTES].some(differs) || direct.body !== proxied.body;
  }

  /** It has an ETag made of the origin's, and nothing that describes the origin's bytes. */
  private changedBody(proxied: Message, wanted: Table, got: Table, isWhole: boolean) {
    const [original, tag] = [wanted.etag?.[0], got.etag?.[0]];
    // A copy that is confirmed keeps its tag, even if the origin now has another for the same bytes.
    const isKept = this.proxied.isFromCopy && tag === this.proxied.heldTag;
    const opaque = isKept ? undefined : original && opaqueOf(original);
    this.check(
      opaque === undefined ||
        (tag?.includes(opaque) === true && !tag.endsWith(`"${opaque}"`) && tag !== opaque),
      `the ETag is ${brief(tag)}`,
    );
    for (const name of ABOUT_BYTES) wanted[name] = undefined;
    wanted.etag = got.etag;
    if (!isWhole || got['content-length']?.[0] === String(proxied.body.length))
      wanted['content-length'] = got['content-length'];
    this.same('trailers of a changed body', [], proxied.trailers);
  }

  private async exchanged(direct: Message, proxied: Message, wanted: Table, got: Table, hasBody: boolean) {
    const isSized = /[?&]_w=\d+$/.test(this.exchange.target);
    if (hasBody) {
      this.check(proxied.body.length < direct.body.length, 'the image is no lighter');
      this.check(await isSamePicture(direct.body, proxied, isSized), 'it is another picture');
    }
    this.narrowed(direct, proxied, wanted, got);
    wanted['cdn-cache-control'] = ['no-store'];
    for (const name of ['content-type', 'rightsize-variant']) wanted[name] = got[name];
    // These are lists, to which Rightsize may add.
    for (const name of ['cache-status', 'server-timing'])
      if (header(proxied, name)?.startsWith(header(direct, name) ?? '')) wanted[name] = got[name];
  }

  private narrowed(direct: Head, proxied: Head, wanted: Table, got: Table) {
    const [before, after] = [lifetimes(direct), lifetimes(proxied)];
    const [had, has] = [words(direct, 'cache-control'), words(proxied, 'cache-control')];
    const isKept = (word: string) => has.includes(word) || /^(public|max-age|s-maxage)/.test(word);
    const isAllowed = (word: string) => had.includes(word) || /^(private|max-age|s-maxage)/.test(word);
    this.check(
      after.own <= before.own && after.shared <= before.shared && had.every(isKept) && has.every(isAllowed),
      `caching went from ${brief(had)} to ${brief(has)}`,
    );
    wanted['cache-control'] = got['cache-control'];
  }

  private varied(direct: Head, proxied: Head, wanted: Table, got: Table, isNeeded: boolean) {
    const [had, has] = [words(direct, 'vary'), words(proxied, 'vary')];
    const needed = isNeeded && !had.includes('*') ? [...had, 'accept', 'sec-fetch-dest'] : had;
    if (
      needed.every((name) => has.includes(name)) &&
      has.every((name) => had.includes(name) || READ.test(name))
    )
      wanted.vary = got.vary;
    else wanted.vary = needed;
  }

  /** In an outage, an image that was open to all may be sent again, for a short while. */
  private async stale(got: Message) {
    this.met.add('stale image');
    const { method, leaves } = this.exchange;
    const matches = await Promise.all(
      this.open.map(
        async ({ body }) => method === 'HEAD' || leaves !== undefined || isSamePicture(body, got, true),
      ),
    );
    this.check(this.kind.mayGetImage && matches.includes(true), 'an outage was hidden');
    this.check(
      lifetimes(got).own <= 60 || !header(got, 'cache-control')?.includes('max-age'),
      'a stale image lasts',
    );
    this.same('cookies of a stale image', undefined, header(got, 'set-cookie'));
  }

  private sameHeaders(where: string, wanted: Table, got: Table) {
    for (const name of Object.keys({ ...wanted, ...got }))
      this.same(`${where} ${name}`, wanted[name], got[name]);
  }

  private same(what: string, wanted: unknown, got: unknown) {
    if (!isDeepStrictEqual(wanted, got)) this.faults.push(`${what}: ${brief(got)}, not ${brief(wanted)}`);
  }

  private check(isMet: boolean, fault: string) {
    if (!isMet) this.faults.push(fault);
  }
}

/** Compares exchanges in the order in which they took place, since the proxy may use what it has seen. */
export class Judge {
  private readonly open = new Map<string, Message[]>();

  async compare(exchange: Exchange, direct: Outcome, proxied: Outcome) {
    const url = urlOf(exchange).replace(/[?&]_w=\d+$/, '');
    const open = this.open.get(url) ?? [];
    const comparison = new Comparison(exchange, direct, proxied, open);
    comparison.atOrigin();
    await comparison.atVisitor();
    for (const seen of proxied.seen) {
      const { status = '200', headers = [], body = '' } = seen.reply;
      const image = { ...seen, headers, body };
      const isAnonymous = !header(seen, 'cookie') && !header(seen, 'authorization');
      const isNew = !open.some(
        (known) => known.body === body && header(known, 'etag') === header(image, 'etag'),
      );
      if (isAnonymous && status.startsWith('200') && isOpenImage(image) && isNew)
        this.open.set(url, [...open, image]);
    }
    return { faults: comparison.faults, met: [...comparison.met] };
  }
}
