import { open } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { pipeline, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';

import { type Mount, mountOf, UnsupportedOptions } from '../dialects/mounts.js';
import { messageOf, Problem, SettingsError } from '../errors.js';
import { negotiate } from '../plan/negotiation.js';
import { hasExpired } from '../plan/request.js';
import { resolveRequest } from '../plan/resolved-request.js';
import type { Rules } from '../plan/rules.js';
import { isRemote } from '../plan/source-paths.js';
import type { SourceRouter } from '../sources/source-router.js';
import { Visitor } from '../visitor/visitor.js';

interface Parts {
  readonly rules: Rules;
  readonly mounts: readonly Mount[];
  readonly sources: SourceRouter;
}

interface Obstacle {
  count: number;
  readonly example: string;
}

/** A request line as logs quote it, a field of a JSON log, CloudFront's columns, or else the first URL or path. */
const TARGETS = [
  /\b(?:GET|HEAD) (\S+) HTTP\//,
  /"(?:request_uri|uri|url|path|requestUrl|ClientRequestURI)":\s*"([^"]+)"/,
  /\t(?:GET|HEAD)\t\S+\t(\/\S*)\t\d{3}\t\S+\t\S+\t(\S+)/,
  /^\s*"?((?:https?:\/\/|\/)[^\s"]*)/,
];

const MAX_OBSTACLES = 1000;
const SHOWN = 25;
const EXAMPLE_LENGTH = 160;

function targetIn(line: string): string | undefined {
  const [, url, query = '-'] = TARGETS.map((pattern) => pattern.exec(line)).find(Boolean) ?? [];
  const unescaped = url?.replaceAll('\\/', '/').replaceAll('\\u0026', '&');
  return unescaped?.replace(/^https?:\/\/[^/?]*/, '').concat(query === '-' ? '' : `?${query}`);
}

/** What would keep a URL from being served, short of its source's not being there. */
function obstaclesTo(target: string, mount: Mount, { rules, sources }: Parts): readonly string[] {
  try {
    // A log seldom names the host, so the first site stands for all.
    const site = rules.settings.sources.find(({ hosts }) => hosts)?.hosts?.[0];
    const request = mount.parse(target.slice(mount.root.length), site);
    resolveRequest(request, negotiate(request.options, new Visitor({}), rules), rules);
    if (isRemote(request.source) || rules.settings.sources.length > 0) sources.locate(request.source);
    return hasExpired(request) ? ['url_expired'] : [];
  } catch (error) {
    if (error instanceof UnsupportedOptions) return [...new Set(error.options)];
    if (!(error instanceof Problem)) throw error;
    const name = error.code === 'bad_parameter' ? /^[\w-]+(?=:)/.exec(error.message)?.[0] : undefined;
    return [name === undefined ? error.code : `a bad value of ${name}`];
  }
}

async function inputOf(file: string): Promise<Readable> {
  if (file === '-') return process.stdin;
  const stream = (await open(file)).createReadStream();
  return file.endsWith('.gz') ? pipeline(stream, createGunzip(), () => undefined) : stream;
}

/** A terminal would obey control characters. */
function asText(text: string): string {
  return text.slice(0, EXAMPLE_LENGTH).replace(/\p{Cc}/gu, '?');
}

/** Reads URLs or an access log, and prints what share would be served and what is in the way. It fetches nothing. */
export async function checkUrls(file: string, parts: Parts): Promise<void> {
  const obstacles = new Map<string, Obstacle>();
  const counts = { served: 0, refused: 0, elsewhere: 0 };
  try {
    for await (const line of createInterface({ input: await inputOf(file), crlfDelay: Infinity })) {
      const target = targetIn(line.replace(/^\uFEFF/, ''));
      const mount = target === undefined ? undefined : mountOf(parts.mounts, target);
      if (target === undefined || !mount) {
        if (line.trim() !== '') counts.elsewhere++;
        continue;
      }
      const found = obstaclesTo(target, mount, parts);
      counts[found.length === 0 ? 'served' : 'refused']++;
      for (const name of found) {
        const known = obstacles.get(name);
        if (known) known.count++;
        else if (obstacles.size < MAX_OBSTACLES) obstacles.set(name, { count: 1, example: target });
      }
    }
  } catch (error) {
    throw new SettingsError(`--urls: cannot read ${file}: ${messageOf(error)}`);
  }
  const total = counts.served + counts.refused;
  if (total === 0) {
    const roots = parts.mounts.map(({ root }) => root || '/').join(', ');
    throw new SettingsError(
      `--urls: expected URLs under ${roots}, found none in ${counts.elsewhere} lines. Mount their dialect under "dialects".`,
    );
  }
  const share = (Math.floor((1000 * counts.served) / total) / 10).toFixed(1);
  console.log(`${counts.served} of ${total} URLs (${share}%) would be served, if their sources are there.`);
  if (counts.elsewhere > 0) console.log(`${counts.elsewhere} other lines have no URL under a mounted path.`);
  if (obstacles.size > 0) console.log('\nIn the way:');
  for (const [name, { count, example }] of [...obstacles]
    .sort((a, b) => b[1].count - a[1].count)
    .slice(0, SHOWN))
    console.log(`${String(count).padStart(8)}  ${asText(name)}\n          ${asText(example)}`);
}
