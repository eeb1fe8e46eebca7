import { writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

import { settingEntries } from '../../dist/lib/config/outline.js';

import { ROOT, scratchFolder, type Server, startServer } from './processes.js';

export interface Contender {
  readonly name: string;
  readonly start: (folder: string) => Promise<Server>;
  readonly target: (photo: string, width: number) => string;
  /** For a server that reads the `screen` cookie. */
  readonly targetByCookie?: (photo: string) => string;
}

export interface Baseline extends Contender {
  readonly start: (folder: string, env?: Record<string, string>) => Promise<Server>;
}

/** Has `--site` serve the site's images under its prefix too. A build with no such setting always does, and would refuse the variable. */
export const IMAGES_UNDER_PREFIX: Record<string, string> = Object.fromEntries(
  settingEntries()
    .filter(({ path }) => path.at(-1) === 'imagesUnderPrefix')
    .map(({ path }) => [`RIGHTSIZE_${path.join('_').toUpperCase()}`, 'true']),
);

export function startRightsize(
  folder: string,
  env: Record<string, string> = {},
  cacheDir = scratchFolder(),
  checkout = ROOT,
  flags: readonly string[] = [],
  launcher: readonly string[] = [],
): Promise<Server> {
  return startServer((port) => ({
    command: [
      ...launcher,
      process.execPath,
      join(checkout, 'dist/cli.js'),
      'serve',
      folder,
      '--port',
      String(port),
      '--cache-dir',
      cacheDir,
      ...flags,
    ],
    env: { RIGHTSIZE_SHUTDOWN_DELAY: '0', ...env },
  }));
}

/** For a server with `--site`. */
export async function untilRefined({ origin }: Server, token: string): Promise<void> {
  const headers = { authorization: `Bearer ${token}` };
  while (
    !(await (await fetch(`${origin}/_rightsize/metrics`, { headers })).text()).includes(
      '\nrightsize_refine_backlog 0\n',
    )
  )
    await delay(1000);
}

export const rightsize: Contender = {
  name: 'Rightsize',
  start: (folder) => startRightsize(folder),
  target: (photo, width) => `/img/${encodeURIComponent(photo)}?w=${width}`,
  targetByCookie: (photo) => `/img/${encodeURIComponent(photo)}`,
};

/** Another build of Rightsize, in a checkout of its own. */
export function baselineIn(checkout: string): Baseline {
  const start = (folder: string, env = {}): Promise<Server> =>
    startRightsize(folder, env, scratchFolder(), checkout);
  return { ...rightsize, name: 'Baseline', start };
}

/** `http` gives the rest of the block, which must listen on the port. */
export function startNginxWith(http: (port: number, folder: string) => string): Promise<Server> {
  const folder = scratchFolder();
  return startServer((port) => {
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (kind) => `${kind}_temp_path ${folder};`,
    );
    const settings = `
      daemon off; master_process off; pid ${folder}/pid; error_log stderr crit;
      ${userInfo().uid === 0 ? 'user root;' : ''}
      events {}
      http { access_log off; ${temporary.join(' ')} ${http(port, folder)} }`;
    writeFileSync(join(folder, 'nginx.conf'), settings);
    return { command: ['nginx', '-e', 'stderr', '-c', join(folder, 'nginx.conf')] };
  });
}

/** nginx at its best for static files, with no log and room for cookies. */
export function startNginx(root: string): Promise<Server> {
  return startNginxWith(
    (port) => `sendfile on; tcp_nopush on; keepalive_requests 100000000; client_header_buffer_size 4k;
      server { listen 127.0.0.1:${port}; root ${root}; default_type image/webp; }`,
  );
}
