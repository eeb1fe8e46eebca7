interface Roots {
  readonly site: boolean;
  readonly prefix: string;
}

/** A mount path as it starts a URL: escaped, and with no closing slash, so empty for the server's root. */
export function urlRoot(path: string): string {
  return encodeURI(path).replace(/\/$/, '');
}

/** Where the health and admin routes are. A site owns every other path, so there they move under the prefix. */
export function serviceRoot({ site, prefix }: Roots): string {
  return site ? urlRoot(prefix) : '';
}

export function hasDashboard(settings: {
  readonly playground?: boolean;
  readonly adminToken?: string;
}): boolean {
  return settings.playground === true || settings.adminToken !== undefined;
}

export function dashboardUrl(settings: Roots): string {
  return `${serviceRoot(settings)}/admin/dashboard`;
}

export function playgroundUrl({ prefix }: Roots): string {
  return `${urlRoot(prefix)}/_/playground`;
}
