import * as z from 'zod';

import {
  FORMAT_ALIASES,
  FORMAT_NAMES,
  NEGOTIATED_FORMATS,
  SOURCE_TYPES,
  type SourceType,
} from '../formats.js';
import { dialectsSchema } from './dialects.js';
import {
  bucket,
  fallback,
  hostName,
  hostPattern,
  location,
  MAX_SIDE,
  network,
  redisAddress,
  secret,
  urlPath,
  webAddress,
  widthParameter,
} from './special-values.js';
import {
  boolean,
  bytes,
  decimal,
  integer,
  list,
  oneOf,
  pathList,
  seconds,
  section,
  text,
  timeout,
} from './values.js';

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

const side = integer(1, MAX_SIDE);
const score = decimal(1, 100);
const ladder = list(side, 1).transform((widths) => [...new Set(widths)].sort((a, b) => a - b));
const filePath = text('a path', /^[^\0]+$/);

const fileType = oneOf<SourceType>(SOURCE_TYPES, { ...FORMAT_ALIASES, tif: 'tiff', heif: 'heic' });

const addressing = oneOf(['path', 'virtual-host']);

const source = section({
  at: urlPath.prefault('/').describe('The path, below `prefix`, at which this source is mounted.'),
  from: location.describe('A folder, an `http(s)://` URL or `s3://bucket/prefix`.'),
  hosts: list(hostName, 1)
    .optional()
    .describe('The host names that this source serves, such as `*.example.com`. Unset: any.'),
  resizeIn: pathList(text('a folder pattern such as /images/*'))
    .optional()
    .describe(
      'Folder patterns, from the root of this source; `!` takes one out. Images elsewhere are served unresized.',
    ),
  fileTypes: list(fileType).optional().describe('The types that are resized. Others are served unresized.'),
  headers: z
    .record(z.string().regex(HEADER_NAME), text('a header value', /^[\t\x20-\x7e]+$/), 'headers by name')
    .optional()
    .describe('Headers sent to an HTTP origin.'),
  endpoint: webAddress.optional().describe('The URL of an S3-compatible store.'),
  region: text().optional().describe("The bucket's region. Unset, it is learned from S3's first answer."),
  addressing: addressing.optional().describe('`path` or `virtual-host`. Unset: `path` with an `endpoint`.'),
  stylePath: text('a pattern that holds :style', /:style/)
    .optional()
    .describe('Where ready-made thumbnails are, such as `:dirname/:basename-:style.:extension`.'),
});

/** A bare location stands for a list of one source. */
function asSources(input: unknown): unknown {
  const items: unknown[] = Array.isArray(input) ? input : [input];
  return items.map((item) => (typeof item === 'string' ? { from: item } : item));
}

const parameterSet = z.record(z.string(), z.unknown(), 'parameters by name');
const optionName = z.string().regex(/^[\w.-]+$/);

/** The one description of the settings: it gives their types, defaults, checks, JSON Schema and reference page. */
export const settingsSchema = section({
  host: text('a host name or address', /^\S+$/).prefault('127.0.0.1').describe('The address to listen on.'),
  port: integer(0, 65_535).prefault(8080).describe('The port to listen on; 0 takes a free one.'),
  http: section({
    keepAlive: timeout
      .prefault('130s')
      .describe("How long an idle connection stays open. Keep it above your load balancer's idle time."),
    parserHook: boolean
      .prefault(true)
      .describe("Whether hits are answered from a hook in Node's HTTP parser, which is faster."),
  }).prefault({}),
  site: boolean
    .prefault(false)
    .describe('Stands in front of the whole site in `sources`, and not only its images.'),
  prefix: urlPath
    .prefault('/img')
    .describe('Where images are served; `/` for a CDN origin. With `site` it is `/_rightsize` by default.'),
  imagesUnderPrefix: boolean
    .prefault(false)
    .describe(
      "With `site`, also serves the site's images under `prefix` to unsigned URLs, where no path rule in front guards them.",
    ),
  sources: z
    .preprocess(asSources, z.array(source))
    .prefault([])
    .describe('A folder, origin or bucket of images, or a list of them. With `site`, your whole site.'),
  exclude: pathList(text('a path pattern such as /wp-admin/**, with no ! or query', /^(?!!|\w+:\/\/)[^?]+$/))
    .prefault([])
    .describe('Path patterns, such as `/wp-admin/**`. Images and pages there are left alone.'),
  remote: section({
    allow: list(hostPattern)
      .prefault([])
      .describe('The hosts that a URL may name as its source, such as `*.example.com`.'),
  }).prefault({}),
  viewport: section({
    cookie: text('a cookie name', HEADER_NAME)
      .prefault('screen')
      .describe(
        'The cookie that holds the density and the width. With `site` it is `rightsize-screen` by default.',
      ),
    scaleBy: oneOf(['breakpoint', 'viewport'])
      .prefault('breakpoint')
      .describe('`breakpoint` snaps up the ladder; `viewport` gives the exact width.'),
    breakpoints: ladder
      .prefault([320, 480, 640, 800, 1024, 1280, 1366, 1440, 1600, 1920, 2048, 2560, 3440, 4096])
      .describe('The ladder, in device pixels.'),
    baseResolution: side.prefault(1440).describe('The viewport that `size=` is measured on, and the guess.'),
    supportedResolutions: ladder
      .prefault([480, 768, 1024, 1280, 1440, 1600, 1920, 2048, 3200, 3840])
      .describe('The viewports that a style is chosen for.'),
    maxDensity: decimal(1, 10).prefault(3).describe('Denser screens count as this dense.'),
    fallback: fallback.prefault('guess').describe('With no cookie or hint: `guess`, `original` or a width.'),
    delivery: oneOf(['private', 'redirect', 'off'], { false: 'off' })
      .prefault('private')
      .describe(
        'How an image that is sized by the cookie is sent: `private`, `redirect`, or `off` for no cookie at all.',
      ),
    maxAge: seconds.prefault('1h').describe('How long a browser keeps an answer that depends on its screen.'),
  }).prefault({}),
  layout: section({
    learn: boolean
      .prefault(false)
      .describe(
        'Learns how wide each image is drawn, and sends later visitors that width. With `site` it is on by default.',
      ),
    rewrite: boolean
      .prefault(true)
      .describe('With `site`, writes learned sizes into pages as `srcset` and `sizes`.'),
    memory: bytes(1).prefault('64MB').describe('The cap on what is learned.'),
    reportsPerMinute: integer(1, 100_000_000)
      .prefault(120)
      .describe('The reports that one client may send in a minute.'),
  }).prefault({}),
  width: section({
    param: widthParameter.prefault('w').describe('The name of the width parameter; `false` turns it off.'),
    allowed: ladder
      .optional()
      .describe('A width in a URL, after `dpr`, snaps up to one of these, or to the largest.'),
  }).prefault({}),
  parameters: section({
    allowed: list(text('a parameter name')).optional().describe('The only parameters that are read.'),
  }).prefault({}),
  styles: z
    .record(
      optionName,
      z.union([z.string(), parameterSet], 'a geometry such as 320x>, or parameters'),
      'styles by name',
    )
    .prefault({})
    .describe('Named thumbnails: a Paperclip geometry, or parameters.'),
  presets: z
    .record(optionName, parameterSet, 'presets by name')
    .prefault({})
    .describe('Named sets of parameters.'),
  formats: list(oneOf(NEGOTIATED_FORMATS))
    .prefault([...NEGOTIATED_FORMATS])
    .describe("What may be negotiated; `[]` keeps the source's format."),
  defaultFormat: oneOf(['auto', ...FORMAT_NAMES], FORMAT_ALIASES)
    .prefault('auto')
    .describe('What a URL without `f` means.'),
  gamut: oneOf(['auto', 'srgb'])
    .prefault('auto')
    .describe('`auto` keeps colours outside sRGB in negotiated AVIF and WebP; `srgb` never does.'),
  hdr: oneOf(['keep', 'off'])
    .prefault('off')
    .describe(
      '`keep` sends a photograph with its gain map; `off` sends it without. With `site` the default is `keep`.',
    ),
  quality: section({
    target: score.prefault(70).describe('The SSIMULACRA2 score to reach.'),
    dense: score.prefault(62).describe('The score at density 2 or more.'),
    saveData: score.prefault(55).describe('The score under Save-Data.'),
  }).prefault({}),
  refine: section({
    enabled: boolean.prefault(true).describe('Whether drafts are replaced by finals in the background.'),
    afterRequests: integer(1, 1_000_000).prefault(2).describe('The requests for a draft that queue it.'),
    againAfterRequests: integer(1, 1_000_000_000)
      .prefault(20)
      .describe('The requests for a final that queue its second, slower step.'),
    cpuShare: decimal(0.01, 1024)
      .optional()
      .describe(
        "The most cores for refining. Unset: all, or a container's quota less one core, and at least half of it.",
      ),
    memory: bytes(1)
      .optional()
      .describe(
        "The estimated memory of all jobs at once. Unset: a quarter of the machine's or the container's.",
      ),
    jobTime: timeout.prefault('5m').describe('How long one job may run, not counting pauses.'),
    jobMemory: bytes(1).prefault('1GB').describe('The memory at which a refining process is ended.'),
  }).prefault({}),
  cache: section({
    memory: bytes()
      .prefault('256MB')
      .describe('The cap on results, sources and pixels in memory; 0 turns it off.'),
    disk: bytes().prefault('5GB').describe('The cap on the cache folder; 0 turns it off.'),
    dir: filePath
      .optional()
      .describe('The cache folder. Unset: `rightsize` in `$XDG_CACHE_HOME` or `~/.cache`.'),
    revalidateAfter: seconds
      .optional()
      .describe(
        'How long a source is fresh, and so not asked again. Unset: 60s, 1s for a folder, and 0 for the origin of a `site`.',
      ),
    staleWhileRevalidate: seconds
      .prefault(0)
      .describe('For this long after that, a request does not wait for the revalidation.'),
    staleIfError: seconds
      .prefault('7d')
      .describe('For this long after that, what is cached is served while the source is down.'),
    ignoreCacheControl: boolean
      .prefault(false)
      .describe('Treats an image as public although its origin says `private` or `no-store`.'),
    maxAge: seconds.prefault('1d').describe('How long browsers and CDNs keep a public answer.'),
    shared: bucket.optional().describe('Where several nodes share their finals: `s3://bucket/prefix`.'),
    sharedEndpoint: webAddress.optional().describe('The URL of that store, if it is not S3 itself.'),
    sharedRegion: text().optional().describe("That bucket's region."),
    sharedAddressing: addressing.optional().describe('As `addressing` for a source.'),
  }).prefault({}),
  cdn: section({
    honoursVary: boolean
      .prefault(false)
      .describe(
        'Lets a CDN keep answers whose format was negotiated. Set it once yours keeps one for each `Accept`.',
      ),
  }).prefault({}),
  cluster: section({
    redis: redisAddress.optional().describe('The URL of the Redis that carries purges between nodes.'),
  }).prefault({}),
  limits: section({
    sourceSize: bytes(1).prefault('64MB').describe('The largest source file.'),
    sourcePixels: integer(1, 2_000_000_000)
      .optional()
      .describe('The most pixels in a source. Unset: 120 million, and 260 million in a baseline JPEG.'),
    outputSide: side.prefault(8192).describe('The longest side that a URL may ask for.'),
    queue: integer(0, 1_000_000).prefault(512).describe('The misses that may wait for an encoder.'),
    fetchTime: timeout.prefault('20s').describe('The time that fetching one source may take.'),
    draftTime: timeout.prefault('60s').describe('The time that making one draft may take.'),
    memory: bytes(1)
      .optional()
      .describe(
        "What all of Rightsize may use, which lowers the other memory defaults. Unset: a container's limit.",
      ),
    workMemory: bytes(1)
      .optional()
      .describe('The estimated memory of images being worked on at once. Unset: 256MB for each encoder.'),
    missesPerMinute: integer(1, 1_000_000)
      .optional()
      .describe('The misses that one client may cause in a minute.'),
  }).prefault({}),
  trustedProxies: list(network)
    .prefault([])
    .describe('The proxies whose `X-Forwarded-For` is believed. Unset: `loopback` if `host` is loopback.'),
  adminToken: secret
    .optional()
    .describe('The bearer token for purging, warming and metrics. Unset, those routes are 404.'),
  signing: section({
    keys: list(secret)
      .prefault([])
      .describe('With any, image URLs must be signed. The first signs, and all are accepted.'),
    unsigned: pathList(text('a path pattern such as /avatars/*'))
      .prefault([])
      .describe('Paths that need no signature, with no parameters or a `preset` alone.'),
  }).prefault({}),
  dialects: dialectsSchema.prefault({}),
  shutdown: section({
    delay: seconds
      .prefault('2s')
      .describe('After SIGTERM, how long `/readyz` fails while requests are still taken.'),
    timeout: timeout.prefault('20s').describe('How long requests in progress then have to finish.'),
  }).prefault({}),
  playground: boolean
    .optional()
    .describe('Serves the playground at `/`, or with `site` under the prefix. Unset: on only for the demo.'),
  cors: section({
    origins: list(text('* or an origin such as https://example.com', /^(\*|https?:\/\/[\w.:[\]-]+)$/))
      .prefault([])
      .describe('The origins whose scripts may read images, or `*`.'),
  }).prefault({}),
  log: section({
    level: oneOf(['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'])
      .prefault('info')
      .describe('`debug` explains the decision for each request in a line.'),
  }).prefault({}),
});

export type Settings = z.output<typeof settingsSchema>;
export type SourceSettings = Settings['sources'][number];
export type Limits = Settings['limits'];
