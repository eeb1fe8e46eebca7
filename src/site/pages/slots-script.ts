// Serves `slots.js`, which tells the page script a host's slots, so that it can size the images that a router adds.
import type { IncomingMessage } from 'node:http';
import { unescape } from 'node:querystring';
import { gzipSync } from 'node:zlib';

import type { Settings } from '../../config/schema.js';
import { hashOf } from '../../drawn-size.js';
import { assetText } from '../../http/pages/assets.js';
import { listedHosts, ownRoot } from '../../http/pages/page-routes.js';
import { hostKeyOf } from '../../learning/page.js';
import { roomRow } from '../../learning/slot.js';
import type { HostSlots } from '../../learning/slot-table.js';
import { maxScreenWidth } from '../../plan/negotiation.js';
import { mergeSlashes } from '../../plan/source-paths.js';
import { acceptedNames } from '../../visitor/accept.js';
import { Fields } from '../fields.js';
import type { SiteParts } from '../parts.js';
import type { SiteAnswer } from '../upstream.js';
import type { HashedPattern, SlotsData } from './slots-data.js';

/** Only this many slots, the most recently used, go into the script, so false reports cannot make it large. */
const MAX_SLOTS = 200;

/** Keeps what comes before a pattern's first wildcard and after its last, as hashes, since the paths may be secrets. */
function hashed(pattern: string): HashedPattern {
  const glob = `/${mergeSlashes(unescape(pattern).replace(/\/$/, '/**'))}`;
  // The script does not decode letters outside ASCII, so those count as wildcards too.
  const parts = glob.split(/\/?(?:[*?{}!+@#$&,:;=]|[^ -~])+\/?/);
  const [start = '', end = ''] = [parts[0], parts.length > 1 && !glob.includes('{') ? parts.at(-1) : ''];
  return [start.length, hashOf(start), end.length, hashOf(end)];
}

function dataOf(slots: HostSlots | undefined, settings: Settings, roots: readonly string[]): SlotsData {
  return {
    maxWidth: maxScreenWidth(settings),
    leftAlone: [...settings.exclude, ...roots.map((root) => `${root}/`)].map(hashed),
    listedHosts: settings.signing.keys.length > 0 ? [] : listedHosts(settings),
    slots: (slots?.all ?? []).slice(-MAX_SLOTS).map(({ path, rooms, followsWidth, wholeVotes }) => ({
      path,
      rooms: rooms.map(roomRow),
      followsWidth,
      isWhole: wholeVotes > 0,
    })),
  };
}

export class SlotsScript {
  private readonly path: string;
  private readonly code = assetText('slots.js');
  private readonly made = new WeakMap<object, { readonly plain: Buffer; readonly gzipped: Buffer }>();

  constructor(private readonly parts: SiteParts) {
    this.path = `${ownRoot(parts.rules.settings)}/slots.js?`;
  }

  isAskedFor({ method, url = '' }: IncomingMessage): boolean {
    return method === 'GET' && url.startsWith(this.path);
  }

  answer(request: IncomingMessage): SiteAnswer {
    const { rules, mounts, services, forwarded } = this.parts;
    const slots = services.learner?.slots.ofHost(hostKeyOf(forwarded.originOf(request)));
    let script = this.made.get(slots ?? this);
    if (!script) {
      const data = dataOf(slots, rules.settings, mounts.map(({ root }) => root).filter(Boolean));
      const plain = Buffer.from(this.code.replace('RIGHTSIZE_SLOTS', () => JSON.stringify(data)));
      this.made.set(slots ?? this, (script = { plain, gzipped: gzipSync(plain) }));
    }
    // A page from a cache or another node may ask for another digest of the slots. That answer is cached only briefly.
    const isAsNamed = slots !== undefined && request.url?.endsWith(slots.digest.slice(0, 8));
    const isGzipped = acceptedNames(request.headers['accept-encoding'] ?? '').has('gzip');
    const body = isGzipped ? script.gzipped : script.plain;
    const headers = Fields.of(['content-type', 'text/javascript; charset=utf-8', 'vary', 'Accept-Encoding'])
      .add('cache-control', `public, max-age=${isAsNamed ? 86_400 : 60}`)
      .add('x-content-type-options', 'nosniff')
      .add('content-length', String(body.length))
      .set('content-encoding', isGzipped ? 'gzip' : undefined);
    return { status: 200, headers, start: [body] };
  }
}
