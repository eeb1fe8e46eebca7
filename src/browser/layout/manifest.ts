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

export function readManifest(script: Element | null | undefined): (url: string) => Told | undefined {
  const { pathname } = location;
  const byId = new Map<number, Told>();
  for (const line of script?.getAttribute('data-learned')?.split(';') ?? []) {
    const [head = '', members = ''] = line.split('=');
    const [use = '', ...learned] = head.split(' ');
    for (const member of members.split(',')) {
      const [id = '', full, height] = member.split(':');
      byId.set(parseInt(id, 36), { use, learned, full: Number(full), height: Number(height) });
    }
  }
  // After a change of route it is another page.
  return (url) =>
    location.pathname === pathname && url.startsWith(`${origin}/`) ? byId.get(hashOf(targetOf(url))) : undefined;
}
