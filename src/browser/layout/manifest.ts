// What a whole site's page says of its images, in the script's `data-learned`.
import { hashOf } from '../../drawn-size.js';

export interface Told {
  readonly use: string;
  /** As in a `Description`. */
  readonly learned: readonly string[];
  /** The source's width, or 0 if it is not one to scale. */
  readonly full: number;
  readonly height: number;
}

/** The server needs no more than the path and query. */
export function targetOf(url: string): string {
  return url.slice(url.indexOf('/', 8));
}

export const OUR_PRELOADS = 'link[rel=preload][as=image][fetchpriority=high][media^="(min-width:"]';

let text = '';

/** Whether the server takes any image for the largest paint in this class of viewport. */
export function largestIn(group: number): boolean {
  return new RegExp(`!${group}\\b`).test(text);
}

export function readManifest(script: Element | null | undefined): (url: string) => Told | undefined {
  const { pathname } = location;
  const byId = new Map<number, Told>();
  text = script?.getAttribute('data-learned') ?? '';
  for (const line of text.split(';')) {
    const [head = '', members = ''] = line.split('=');
    const [use = '', ...learned] = head.split(' ');
    for (const member of members.split(',')) {
      const [id = '', full, height] = member.split(':');
      byId.set(parseInt(id, 36), { use, learned, full: Number(full), height: Number(height) });
    }
  }
  // After a change of route it is another page.
  return (url) =>
    location.pathname === pathname && url.startsWith(`${origin}/`)
      ? byId.get(hashOf(targetOf(url)))
      : undefined;
}
