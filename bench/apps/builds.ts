// The generated shop, built in each of the ways that sites are built today. All show the same photographs in the same boxes.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import sharp from 'sharp';

import type { Upload } from '../first-visits/templates.js';
import { startOrigin } from '../first-visits/measure.js';
import { ROOT, scratchFolder, type Server, startServer } from '../lib/processes.js';
import type { Site } from '../pages/sites.js';

const PACKAGES = join(ROOT, 'bench/node_modules');
const ENV = { NEXT_TELEMETRY_DISABLED: '1', NODE_ENV: 'production' };

async function uploadsOf({ folder }: Site, page: string): Promise<Upload[]> {
  const urls = readFileSync(join(folder, page), 'utf8').match(/\/uploads\/[^"]+/g) ?? [];
  return Promise.all(
    urls.map(async (url) => {
      const { width, height } = await sharp(join(folder, url)).metadata();
      return { url, width, height };
    }),
  );
}

async function built(name: string, site: Site, command: readonly string[]): Promise<string> {
  const app = scratchFolder();
  cpSync(join(import.meta.dirname, name), app, { recursive: true });
  cpSync(site.folder, join(app, 'public'), { recursive: true, filter: (path) => !path.endsWith('.html') });
  symlinkSync(PACKAGES, join(app, 'node_modules'));
  const products: Record<string, object> = {};
  for (const page of site.pages) {
    const [main, ...others] = await uploadsOf(site, page);
    const text = 'A few plain words about the product. '.repeat(12);
    products[page] = { main, strip: others.slice(0, 4), related: others.slice(4), text };
  }
  writeFileSync(join(app, 'products.json'), JSON.stringify(products));
  writeFileSync(join(app, 'package.json'), '{ "type": "module" }');
  execFileSync(process.execPath, command, { cwd: app, env: { ...process.env, ...ENV }, stdio: 'pipe' });
  return app;
}

export async function startNext(site: Site): Promise<Server> {
  const next = join(PACKAGES, 'next/dist/bin/next');
  // Turbopack refuses packages that are linked from outside the app.
  const cwd = await built('next', site, [next, 'build', '--webpack']);
  return startServer((port) => ({
    command: [process.execPath, next, 'start', '--hostname', '127.0.0.1', '--port', String(port)],
    env: ENV,
    cwd,
  }));
}

export async function startSvelteKit(site: Site): Promise<Server> {
  const cwd = await built('sveltekit', site, [join(PACKAGES, 'vite/bin/vite.js'), 'build']);
  return startServer((port) => ({
    command: [process.execPath, 'build'],
    env: {
      ...ENV,
      PROTOCOL_HEADER: 'x-forwarded-proto',
      HOST_HEADER: 'x-forwarded-host',
      HOST: '127.0.0.1',
      PORT: String(port),
    },
    cwd,
  }));
}

/** The shop's own pages, each changed by `edit`. */
export function startEdited(site: Site, edit: (page: string) => string): Promise<Server> {
  const folder = scratchFolder();
  cpSync(site.folder, folder, { recursive: true });
  cpSync(join(ROOT, 'node_modules/@hotwired/turbo/dist/turbo.es2017-umd.js'), join(folder, 'turbo.js'));
  for (const page of site.pages)
    writeFileSync(join(folder, page), edit(readFileSync(join(folder, page), 'utf8')));
  return startOrigin(folder);
}

export function withTurbo({ pages }: Site): (page: string) => string {
  const links = pages.map((page) => `<a href="./${page}">.</a>`).join('');
  return (page) =>
    page.replace('</head>', '<script src="/turbo.js" defer></script>$&').replace('</header>', `${links}$&`);
}

const COARSE_WIDTH = 1200;

/** Gives each large upload one smaller file, as a site with a single "large" size has. The `sizes` are left to their default. */
export async function withCoarseLists(site: Site): Promise<(page: string) => string> {
  const lists = new Map<string, string>();
  for (const page of site.pages)
    for (const { url, width } of await uploadsOf(site, page)) {
      if (width <= COARSE_WIDTH) continue;
      const smaller = url.replace('.jpg', `-${COARSE_WIDTH}.jpg`);
      await sharp(join(site.folder, url))
        .resize(COARSE_WIDTH)
        .jpeg({ quality: 90 })
        .toFile(join(site.folder, smaller));
      lists.set(url, ` srcset="${smaller} ${COARSE_WIDTH}w, ${url} ${width}w"`);
    }
  return (page) => page.replace(/src="([^"]+)"/g, (whole, url: string) => whole + (lists.get(url) ?? ''));
}

/** Phones take each image from a `<source>`, and never from the `<img>`. */
export function withPictures(page: string): string {
  return page.replace(
    /<img src="([^"]+)"([^>]*)>/g,
    '<picture><source media="(max-width: 767px)" srcset="$1"><img src="$1?wide"$2></picture>',
  );
}
