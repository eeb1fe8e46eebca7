import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { type IncomingMessage, request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';

import { pino } from 'pino';
import onSpawn from 'process-on-spawn';
import sharp from 'sharp';
import type { Test } from 'tap';

import { merge, type Tree } from '#src/config/layers.js';
import { loadSettings } from '#src/config/load.js';
import { codeOf } from '#src/errors.js';
import { buildServer } from '#src/app/server.js';

import { skippingClock } from './clock.js';
import { writeFiles } from './images.js';

// Nothing in a test may look for real credentials, or ask a metadata service for them.
Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_ACCESS_KEY_ID: 'S3RVER',
  AWS_SECRET_ACCESS_KEY: 'S3RVER',
  // A developer's proxy is kept for npm, but never stands between a test and its own servers.
  no_proxy: ['localhost,127.0.0.1,::1', process.env.no_proxy ?? process.env.NO_PROXY].join(),
});

// The server clears the refiner's NODE_OPTIONS, and tap puts its loader back, which doubles the work of starting it.
onSpawn.addListener(({ args, env }) => {
  if (args.some((arg) => /refine[\\/]child\.js$/.test(arg))) env.NODE_OPTIONS = '';
});

export const BROWSER = { accept: 'image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8' };
export const WEBP = { accept: 'image/webp,*/*' };

const scratch = mkdtempSync(join(tmpdir(), 'rightsize-test-'));
process.on('exit', () => {
  rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
});

export function folderOf(files: Record<string, Buffer | string> = {}) {
  return writeFiles(mkdtempSync(join(scratch, 'folder-')), files);
}

/** A running server may delete a file, or a folder, in the midst of the walk. */
export function filesIn(path: string): { path: string; size: number }[] {
  try {
    const stats = statSync(path);
    if (!stats.isDirectory()) return [{ path, size: stats.size }];
    return readdirSync(path).flatMap((name) => filesIn(join(path, name)));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw error;
  }
}

/** Sends the path exactly as it is written, which fetch would not. */
export async function send(
  origin: string,
  path: string,
  headers: Record<string, string> = {},
  method = 'GET',
  content?: string,
) {
  const [response] = (await once(request(origin, { path, headers, method }).end(content), 'response')) as [
    IncomingMessage,
  ];
  const body = await buffer(response);
  const json = () => JSON.parse(body.toString()) as Record<string, unknown>;
  return {
    status: response.statusCode,
    headers: response.headers as Record<string, string | undefined>,
    body,
    json,
    /** Such as "404 not_found". */
    problem: () => `${response.statusCode} ${response.statusCode === 200 ? 'ok' : String(json().code)}`,
    width: async () => (await sharp(body).metadata()).width,
    /** One of miss, collapsed, memory, disk and shared. */
    via: /(\w+)$/.exec(String(response.headers['cache-status']))?.[1],
  };
}

/** A real server on loopback, with its own cache folder and no refining unless the settings say otherwise. */
export async function start(t: Test, overrides: Tree, clock = skippingClock()) {
  const defaults = { port: 0, cache: { dir: folderOf() }, refine: { enabled: false } };
  const settings = loadSettings({ overrides: merge(defaults, overrides) });
  const logged: Record<string, unknown>[] = [];
  const log = pino(
    { level: settings.log.level },
    {
      write: (line) => {
        logged.push(JSON.parse(line) as Record<string, unknown>);
      },
    },
  );
  const { app } = await buildServer(settings, log, { clock });
  const origin = await app.listen({ host: '127.0.0.1', port: 0 });
  t.teardown(() => app.close());
  return {
    origin,
    logged,
    clock,
    warnings: () => logged.filter(({ level }) => Number(level) >= 40).map(({ msg }) => String(msg)),
    cacheDir: settings.cache.dir ?? '',
    get: (path: string, headers: Record<string, string> = {}, method = 'GET') =>
      send(origin, path, headers, method),
    close: () => app.close(),
  };
}

/** Waits for something in the background. */
export async function until<T>(attempt: () => Promise<T> | T, what = 'the condition', seconds = 30) {
  const deadline = Date.now() + seconds * 1000;
  while (Date.now() < deadline) {
    const result = await attempt();
    if (result) return result;
    await delay(25);
  }
  throw new Error(`Gave up waiting for ${what}`);
}
