// The images that a site's pages take from the hosts in `remote.allow`. Their smaller sizes are served from the site's own host.
import type { Settings } from '../../config/schema.js';
import { type Parser, rightsizeParser } from '../../dialects/rightsize.js';
import { splitTarget } from '../../dialects/source-path.js';
import { DESCRIBE } from '../../drawn-size.js';
import { Problem } from '../../errors.js';
import type { ImageCall } from '../../http/image-handler.js';
import { ownRoot } from '../../http/pages/page-routes.js';
import { percentEncode, signTarget } from '../../markup/url.js';
import type { Rules } from '../../plan/rules.js';
import { isRemote } from '../../plan/source-paths.js';
import type { Client } from '../../queues/single-flight.js';
import { type HostPattern, isAllowedUrl, parseHostPattern } from '../../sources/ssrf.js';
import type { SiteParts } from '../parts.js';
import { relay } from '../relay.js';
import { wantsImage } from './eligibility.js';
import { optionsOfOwnUrl } from './own-urls.js';
import { sizeDrawing } from './size-drawing.js';

export function remoteRoot(settings: Settings): string {
  return `${ownRoot(settings)}/remote`;
}

/** Reads `/<the image's URL>?s=<signature>&_w=<width>`. It takes no other parameter, and names nothing of the site's own. */
export function remoteUrlParser(rules: Rules): Parser {
  const parse = rightsizeParser(rules);
  return (whole, site) => {
    const { source, options } = parse(whole, site);
    if (!isRemote(source)) throw new Problem('not_found');
    if (!/^(s=[\w-]+&)?(_w=\w+)?$/.test(splitTarget(whole)[1]) || Object.keys(options).length > 1)
      throw new Problem('bad_parameter', 'Only _w is read here.');
    return { source, ...optionsOfOwnUrl(whole, rules.settings) };
  };
}

export class OtherHosts {
  private readonly patterns: readonly HostPattern[];
  private readonly settings: Settings;

  constructor(private readonly parts: SiteParts) {
    this.settings = parts.rules.settings;
    this.patterns = this.settings.remote.allow.map(parseHostPattern);
  }

  isListed(url: URL): boolean {
    return isAllowedUrl(url, this.patterns) && !url.username && !url.password;
  }

  /** The URL on the site's host to which `_w` is added. */
  pathOf(href: string): string {
    const [key] = this.settings.signing.keys;
    const target = `/${percentEncode(href)}`;
    return remoteRoot(this.settings) + (key === undefined ? target : signTarget(target, key));
  }

  /** If anything fails, a request from an `<img>` is redirected to the other host. A navigation never is. */
  async serve(call: ImageCall, client: Client): Promise<void> {
    const { images, services, writer, counters } = this.parts;
    const { request, response, target, entry } = call;
    const { source } = entry.resolved;
    try {
      if (!DESCRIBE.test(target)) await images.serve(call, client);
      else {
        images.forget(call);
        relay(response, sizeDrawing((await services.sourceCache.get(source, undefined, client)).info));
      }
    } catch (error) {
      const mayRedirect = wantsImage(request) && !DESCRIBE.test(target) && this.isListed(new URL(source));
      if (!(error instanceof Problem) || !mayRedirect) throw error;
      counters.onProblem?.(request, error);
      writer.write(request, response, 307, [
        'location',
        source,
        'content-length',
        '0',
        'cache-control',
        'no-store',
      ]);
      counters.countRedirect(request, 307);
    }
  }
}
