/** A mount path as it starts a URL: escaped, and with no closing slash, so empty for the server's root. */
export function urlRoot(path: string): string {
  return encodeURI(path).replace(/\/$/, '');
}
