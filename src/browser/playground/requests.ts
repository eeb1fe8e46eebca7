import { imageUrl, type UrlOptions } from '../../markup/url.js';
import type { Setup } from './setup.js';
import { fetchAsAdmin } from './token.js';

export interface Screen {
  readonly width: number;
  readonly density: number;
  readonly accept: string;
  readonly savesData: boolean;
}

/** The part of an `f=json` answer that is shown. */
export interface Description {
  readonly width: number;
  readonly height: number;
  readonly format: string;
  readonly bytes: number;
  readonly alpha: boolean;
}

export interface Source extends Description, Pick<Setup, 'drawn'> {
  readonly path: string;
}

export interface Result {
  readonly blob: Blob;
  /** Where a redirect led, if there was one. */
  readonly url?: string;
  readonly format: string;
  readonly stage: string;
  readonly from: string;
  readonly score?: string;
  readonly tier: string;
  readonly milliseconds: number;
}

/** The server is not there just now, or is too busy, so asking again may help. */
export class Unavailable extends Error {}

export function urlOf({ prefix, widthParam }: Setup, path: string, options: UrlOptions = {}): string {
  return imageUrl(path, { base: prefix, widthParam: widthParam || 'w', ...options });
}

async function succeeded(request: Promise<Response>): Promise<Response> {
  const response = await request.catch(() => undefined);
  if (!response) throw new Unavailable('The server does not answer.');
  if (response.ok) return response;
  // A reverse proxy's error is not JSON.
  const { title, detail } = (await response.json().catch(() => ({}))) as { title?: string; detail?: string };
  const message = detail ?? `${title ?? `The server answered ${response.status}`}.`;
  throw response.status > 500 || response.status === 429 ? new Unavailable(message) : new Error(message);
}

async function getJson<T>(request: Promise<Response>): Promise<T> {
  return (await (await succeeded(request)).json()) as T;
}

export function getSetup(): Promise<Setup> {
  return getJson(fetchAsAdmin('playground.json'));
}

export async function describe(setup: Setup, path: string): Promise<Source> {
  const description = await getJson<Description>(
    fetch(urlOf(setup, path, { f: 'json' }), { cache: 'no-cache' }),
  );
  const { drawn } = await getJson<Setup>(fetchAsAdmin(`playground.json?image=${encodeURIComponent(path)}`));
  return { ...description, path, drawn };
}

/** Requests the image as `screen` would, with a real cookie. The cookie's path is this URL, so a site's own is safe. */
export async function askAs(setup: Setup, path: string, screen: Screen): Promise<Result> {
  const url = urlOf(setup, path);
  const headers = { accept: screen.accept, ...(screen.savesData ? { 'save-data': 'on' } : {}) };
  const startedAt = performance.now();
  document.cookie = `${setup.cookie}=${screen.density}%2C${screen.width};path=${url};SameSite=Lax`;
  const response = await succeeded(fetch(url, { headers, cache: 'no-store' })).finally(() => {
    document.cookie = `${setup.cookie}=;path=${url};max-age=0`;
  });
  const blob = await response.blob().catch(() => {
    throw new Unavailable('The answer was cut off.');
  });
  const field = (header: string, name: string): string | undefined =>
    new RegExp(`${name}=([\\w.]+)`).exec(response.headers.get(header) ?? '')?.[1];
  return {
    blob,
    url: response.redirected ? response.url : undefined,
    format: blob.type.replace(/^image\/|\+xml$/g, ''),
    stage: field('rightsize-variant', 'stage') ?? '',
    from: response.redirected ? 'cookie' : (field('rightsize-variant', 'from') ?? ''),
    score: field('rightsize-variant', 'score'),
    tier: field('cache-status', 'detail') ?? 'miss',
    milliseconds: performance.now() - startedAt,
  };
}
