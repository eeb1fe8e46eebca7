export const scriptUrl = (document.currentScript as HTMLScriptElement | null)?.src ?? '';

/** The server's origin and prefix, with a closing slash. No image is under it if this script was copied elsewhere. */
export const root = /^(.*\/)_\/\w+\.js/.exec(scriptUrl)?.[1] ?? ' ';

/** Changes when a router shows another page. */
export function currentPage(): string {
  return location.pathname + location.search;
}

/** A URL that cannot be read gives an empty string. */
export function resolved(url: string): string {
  try {
    return new URL(url, document.baseURI).href;
  } catch {
    return '';
  }
}
