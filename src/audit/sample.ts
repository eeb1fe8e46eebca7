// Chooses the pages to open, so that as many of the site's templates as possible are among them.
import { readdirSync } from 'node:fs';
import { sep } from 'node:path';

import { messageOf, SettingsError } from '../errors.js';
import { attributeOf, type Token, tokenAt } from '../site/pages/html-tokens.js';
import { stepsOf } from '../slots.js';
import { fetchFrom, obstacleAt } from './fetching.js';
import { pagesInSitemap } from './sitemap.js';
import { isSameSite, type Target } from './target.js';

interface Candidate {
  readonly url: URL;
  /** Its tags with their classes. Two pages of one template share most of these. */
  readonly parts: ReadonlySet<string>;
}

/** This many pages are read for each that is opened. */
const READ_FOR_EACH = 4;
const MAX_NOTES = 5;

/** Some sites act on a plain link. */
const ACTS =
  /(log|sign)[-_]?(out|off)|delete|remove|unsubscribe|add[-_]?to[-_]?(cart|basket)|nonce|[?&]action=/i;
const IS_FILE = /\.(?!(s?html?|php|aspx?|jsp)$)[a-z][a-z\d]{1,4}$/i;

function startTagsIn(text: string): Token[] {
  const tags = [];
  for (let token = tokenAt(text, 0); token && token.kind !== 'unreadable'; token = tokenAt(text, token.end))
    if (token.kind === 'start') tags.push(token);
  return tags;
}

function linksIn(tags: readonly Token[], page: URL): URL[] {
  const href = tags.filter(({ name }) => name === 'base').map((tag) => attributeOf(tag, 'href'))[0];
  const base = URL.parse(href ?? '', page.href) ?? page;
  return tags
    .filter(
      (tag) =>
        tag.name === 'a' &&
        !tag.attributes?.has('download') &&
        !attributeOf(tag, 'rel')?.includes('nofollow'),
    )
    .flatMap((tag) => URL.parse(attributeOf(tag, 'href') ?? '', base.href) ?? []);
}

/** `/shop/lamp` and `/shop/chair` are likely one template, and have one shape. */
function shapeOf({ pathname, searchParams }: URL): string {
  return `${pathname.replace(/[^/]+\/?$/, '*').replace(/\d+/g, '0')}?${[...searchParams.keys()].join()}`;
}

function identityOf({ pathname, search }: URL): string {
  return pathname.replace(/\/(index\.html?)?$/, '') + search;
}

/** The URLs that are still to be read. They come out one of each shape in turn. */
class Frontier {
  private readonly byShape = new Map<string, URL[]>();
  private readonly seen = new Set<string>();

  constructor(private readonly start: URL) {
    this.seen.add(identityOf(start));
  }

  add(urls: readonly URL[]): void {
    for (const found of urls) {
      if (!found.protocol.startsWith('http') || !isSameSite(found, this.start)) continue;
      const url = new URL(this.start.origin + found.pathname + found.search);
      if (this.seen.has(identityOf(url)) || IS_FILE.test(url.pathname) || ACTS.test(identityOf(url)))
        continue;
      this.seen.add(identityOf(url));
      const alike = this.byShape.get(shapeOf(url)) ?? [];
      alike.push(url);
      this.byShape.set(shapeOf(url), alike);
    }
  }

  take(): URL | undefined {
    const [[shape, alike] = []] = this.byShape;
    if (shape === undefined || !alike) return undefined;
    // From the middle, since a sitemap's first pages are often its least typical.
    const [url] = alike.splice(alike.length >> 1, 1);
    this.byShape.delete(shape);
    if (alike.length > 0) this.byShape.set(shape, alike);
    return url;
  }
}

function distance({ parts: a }: Candidate, { parts: b }: Candidate): number {
  const shared = [...a].filter((part) => b.has(part)).length;
  return 1 - shared / (a.size + b.size - shared || 1);
}

/** Each next page is the one that is least like all that were chosen before it. */
function spread(candidates: readonly Candidate[], count: number): URL[] {
  const [chosen, left] = [candidates.slice(0, 1), candidates.slice(1)];
  while (chosen.length < count && left.length > 0) {
    const gaps = left.map((one) => Math.min(...chosen.map((other) => distance(one, other))));
    chosen.push(...left.splice(gaps.indexOf(Math.max(...gaps)), 1));
  }
  return chosen.map(({ url }) => url);
}

function pagesInFolder(folder: string, start: URL): URL[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => /\.html?$/.test(name) && !/(^|[/\\])(\.|node_modules|404\.)/.test(name))
    .sort()
    .map((name) => new URL(`/${name.split(sep).map(encodeURIComponent).join('/')}`, start));
}

/** `drawnLinks` gives the links that a page has once its scripts have run. `note` gets a sentence for each page that is passed over. */
export async function samplePages(
  target: Target,
  count: number,
  drawnLinks: (page: URL) => Promise<URL[]>,
  note: (sentence: string) => void,
): Promise<URL[]> {
  const { start, folder, plain } = target;
  const frontier = new Frontier(start);
  const listed = count > 1 ? await pagesInSitemap(target, note) : [];
  frontier.add(listed);
  if (folder !== undefined && listed.length === 0) frontier.add(pagesInFolder(folder, start));
  let faults = 0;
  const candidates = new Map<string, Candidate>();
  for (let [url, read]: [URL | undefined, number] = [start, 0]; url && read < count * READ_FOR_EACH; read++) {
    try {
      const page = await fetchFrom(plain, url);
      const obstacle = obstacleAt(url, page);
      // A dead link is no page of the site's, unless its sitemap says so.
      if (obstacle !== undefined) throw new Error(page.status === 404 && listed.length === 0 ? '' : obstacle);
      const tags = startTagsIn(page.text);
      const parts = tags.map((tag) => stepsOf(tag.name ?? '', attributeOf(tag, 'class') ?? '').join());
      if (!candidates.has(identityOf(page.url)))
        candidates.set(identityOf(page.url), { url: page.url, parts: new Set(parts) });
      if (count === 1) break;
      const links = listed.length < count ? linksIn(tags, page.url) : [];
      frontier.add(
        url === start && listed.length === 0 && links.length === 0 ? await drawnLinks(url) : links,
      );
    } catch (error) {
      if (messageOf(error) !== '' && faults++ < MAX_NOTES) note(messageOf(error));
    }
    url = frontier.take();
  }
  if (faults > MAX_NOTES) note(`${faults - MAX_NOTES} more pages could not be opened.`);
  if (candidates.size === 0)
    throw new SettingsError(`${folder ?? start.origin} has no page that a visitor can open.`);
  return spread([...candidates.values()], count);
}
