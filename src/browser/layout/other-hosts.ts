// On a whole site, an image from a host in `remote.allow` has its smaller sizes at a URL of Rightsize's.
import { hashOf } from '../../drawn-size.js';
import { root } from './script-url.js';
import { shared } from './shared.js';

export const REMOTE_ROOT = `${root}_/remote/`;

export function isOnOtherHost(url: string): boolean {
  return /^https?:/.test(url) && !url.startsWith(`${origin}/`) && !url.startsWith(root);
}

/** `listed` are the hashes of the entries of `remote.allow`. */
export function isListed(url: string, listed: readonly number[]): boolean {
  if (listed.length === 0 || !isOnOtherHost(url)) return false;
  const { hostname, port, protocol } = new URL(url);
  const parents = [...hostname.matchAll(/\./g)].map(({ index }) => `*${hostname.slice(index)}`);
  const number = port || (protocol === 'https:' ? '443' : '80');
  return [hostname, '*', ...parents].some(
    (name) => listed.includes(hashOf(name)) || listed.includes(hashOf(`${name}:${number}`)),
  );
}

/** Turns a `/_/remote/` URL back into the other host's URL. It remembers the first, which may hold a signature. */
export function onItsOwnHost(url: string): string {
  if (!url.startsWith(REMOTE_ROOT)) return url;
  const remote = decodeURIComponent(url.slice(REMOTE_ROOT.length).split('?')[0] ?? '');
  shared.sizedAt.set(remote, url);
  return remote;
}

/** The URL to which `_w` may be added. Another host's image has none until one of its sizes has been shown. */
export function sizedAt(url: string): string | undefined {
  return isOnOtherHost(url) ? shared.sizedAt.get(url) : url;
}
