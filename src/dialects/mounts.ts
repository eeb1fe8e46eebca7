import type { Settings } from '../config/schema.js';
import { Problem } from '../errors.js';
import type { Log } from '../log.js';
import { splitSite } from '../plan/hosts.js';
import type { ImageRequest, Options } from '../plan/request.js';
import type { Rules } from '../plan/rules.js';
import { canonicalSource } from '../plan/source-paths.js';
import { urlRoot } from '../url-root.js';
import type { Dialect } from './peers/dialect.js';
import { type Parser, rightsizeParser } from './rightsize.js';
import { checkedRoots } from './roots.js';

/** A path at which image URLs of one kind are served. */
export interface Mount {
  /** As it is sent, with no closing slash: empty for the server's root. */
  readonly root: string;
  readonly parse: Parser;
}

interface EnabledDialect {
  readonly name: string;
  readonly dialect: Dialect;
  readonly settings: NonNullable<Settings['dialects']['ipx']>;
}

/** Clients choose the names, so only so many are logged. */
const MAX_LOGGED = 100;

/** Thrown for a URL whose options cannot all be carried out. */
export class UnsupportedOptions extends Problem {
  constructor(
    dialect: string,
    readonly options: readonly string[],
  ) {
    super('unsupported_option', `The ${dialect} option "${options[0] ?? ''}" is not supported.`);
  }
}

/** Each is loaded only if it is mounted. */
async function enabledDialects(rules: Rules): Promise<EnabledDialect[]> {
  const { dialects } = rules.settings;
  const ifEnabled = async <Own extends EnabledDialect['settings']>(
    name: string,
    settings: Own | undefined,
    load: () => Promise<{ dialect: (own: Own, rules: Rules) => Dialect }>,
  ): Promise<EnabledDialect[]> =>
    settings ? [{ name, settings, dialect: (await load()).dialect(settings, rules) }] : [];
  const loaded = await Promise.all([
    ifEnabled('imgix', dialects.imgix, () => import('./peers/imgix/url.js')),
    ifEnabled('imgproxy', dialects.imgproxy, () => import('./peers/imgproxy/url.js')),
    ifEnabled('thumbor', dialects.thumbor, () => import('./peers/thumbor/url.js')),
    ifEnabled('next', dialects.next, () => import('./peers/next.js')),
    ifEnabled('netlify', dialects.netlify, () => import('./peers/netlify.js')),
    ifEnabled('ipx', dialects.ipx, () => import('./peers/ipx.js')),
    ifEnabled('cloudflare', dialects.cloudflare, () => import('./peers/cloudflare.js')),
    ifEnabled('cloudinary', dialects.cloudinary, () => import('./peers/cloudinary/url.js')),
  ]);
  return loaded.flat();
}

/** Applies the other server's defaults to what its URL says, or Rightsize's own under `negotiate`. */
function outputOf(options: Options, dialect: Dialect, negotiates: boolean, isRefined = false): Options {
  const { format = 'source', quality } = options;
  const isFormatOpen = negotiates && (format === 'source' || format === 'auto');
  if (isFormatOpen && (isRefined || quality === undefined || quality === dialect.idleQuality))
    return {
      format: 'auto',
      quality: isRefined ? quality : undefined,
      plainFormat: undefined,
      qualities: undefined,
    };
  return {
    format: isFormatOpen && dialect.negotiatesAtAnyQuality ? 'auto' : format,
    qualities: isRefined ? undefined : { ...dialect.qualities, ...options.qualities },
  };
}

function parserOf({ name, dialect, settings }: EnabledDialect, rules: Rules, log: Pick<Log, 'warn'>): Parser {
  const logged = new Set<string>();
  return (target, site) => {
    const { unsupported, isRefined, options, ...request } = dialect.read(target);
    const named = unsupported.map((text) => text.slice(0, 60));
    if (named.length > 0 && settings.unsupported === 'refuse') throw new UnsupportedOptions(name, named);
    for (const option of named) {
      if (logged.size >= MAX_LOGGED || logged.has(option)) continue;
      logged.add(option);
      log.warn({ dialect: name, option }, 'An unsupported option is ignored');
    }
    const output = outputOf(options, dialect, settings.negotiate, isRefined);
    const source = canonicalSource(rules.settings.sources, request.source, site);
    const alternatives = request.alternatives?.map((path) =>
      canonicalSource(rules.settings.sources, path, site),
    );
    return { ...request, source, alternatives, options: { ...options, ...output, ignoresScreen: true } };
  };
}

/** Adds what holds for the URLs of every dialect. `exclude` may name an image by its URL, or by its source's path. */
function mountAt(root: string, parse: Parser, { excludes }: Rules): Mount {
  return {
    root,
    parse: (target, site) => {
      const request = parse(target, site);
      const sourceUrl = (): string => `/${splitSite(request.source)[1].replaceAll('%', '%25')}`;
      const isExcluded = excludes && (excludes(root + target) || excludes(sourceUrl()));
      return isExcluded || site ? { site, isExcluded: isExcluded ? true : undefined, ...request } : request;
    },
  };
}

/** Every mount, the longest path first. `more` are a whole site's. */
export async function createMounts(
  rules: Rules,
  log: Pick<Log, 'warn'>,
  more: readonly Mount[] = [],
): Promise<Mount[]> {
  checkedRoots(rules.settings);
  const mounts = [mountAt(urlRoot(rules.settings.prefix), rightsizeParser(rules), rules)];
  for (const { root, parse } of more) mounts.push(mountAt(root, parse, rules));
  for (const enabled of await enabledDialects(rules))
    mounts.push(mountAt(urlRoot(enabled.settings.at), parserOf(enabled, rules, log), rules));
  return mounts.sort((a, b) => b.root.length - a.root.length);
}

export function mountOf<T extends Pick<Mount, 'root'>>(mounts: readonly T[], url: string): T | undefined {
  return mounts.find(
    ({ root }) => url.startsWith(root) && (url[root.length] === '/' || url[root.length] === '?'),
  );
}

/** What a URL asks for. Gives nothing if it is under no mount, or would be refused, as for its signature. */
export function tryParse(
  mounts: readonly Mount[],
  url: string,
  site: string | undefined,
): ImageRequest | undefined {
  const mount = mountOf(mounts, url);
  try {
    return mount?.parse(url.slice(mount.root.length), site);
  } catch {
    return undefined;
  }
}
