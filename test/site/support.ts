import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';

import type { Test } from 'tap';

import type { Tree } from '#src/config/layers.js';

import { TOKEN } from '../support/admin.js';
import { startOrigin } from '../support/origin.js';
import { send, start, until, WEBP } from '../support/server.js';

export const TAG = '<script src="/_rightsize/_/client.js" async></script>';
/** Our scripts' tags, and the comment that tells them what was expected. */
export const OUR_MARKUP = /<script src="\/_rightsize[^>]*><\/script>|<!--rightsize [^>]*-->$/g;
export const OUR_ATTRIBUTES = / srcset="[^"]*_w=[^"]*" sizes="[^"]*"/g;
export const VIEWPORT = '<meta name="viewport" content="width=device-width">';
export const PAGE = `<!doctype html><head>${VIEWPORT}<title>A page</title></head><body>Text</body>`;
export const WITH_SCRIPT = PAGE.replace('</head>', `${TAG}</head>`);

export const AS_PAGE = { accept: 'text/html,*/*', 'sec-fetch-dest': 'document' };
export const AS_IMAGE = { ...WEBP, 'sec-fetch-dest': 'image', cookie: 'rightsize-screen=1,320' };

export const AS_STYLE = { accept: 'text/css,*/*;q=0.1', 'sec-fetch-dest': 'style' };

export const JPEG = { 'content-type': 'image/jpeg' };

type Get = (path: string, headers?: Record<string, string>) => ReturnType<typeof send>;

/** On a busy machine the first answers are the source, while the draft is being made. */
export function converted(get: Get, path: string, headers: Record<string, string> = AS_IMAGE) {
  return until(
    async () => {
      const answer = await get(path, headers);
      return answer.headers['rightsize-variant'] !== undefined && answer;
    },
    `${path} to be converted`,
    60,
  ) as ReturnType<Get>;
}

/** Reports as the script does. */
export function reporter(origin: string) {
  return (page: string, images: [string, number, object?][], viewport = 1280) =>
    send(origin, '/_rightsize/_/layout', {}, 'POST', JSON.stringify({ page, viewport, density: 1, images }));
}

/** A file with an ETag, and a 304 for whoever has that. */
export function tagged(body: Buffer | string, etag: string, headers: OutgoingHttpHeaders = JPEG) {
  return (request: IncomingMessage, response: ServerResponse) =>
    request.headers['if-none-match']?.includes(etag)
      ? response.writeHead(304, { etag }).end()
      : answering(body, { etag, ...headers })(request, response);
}

export function answering(body: Buffer | string, headers: OutgoingHttpHeaders, status = 200) {
  return (_: IncomingMessage, response: ServerResponse) =>
    response.writeHead(status, { 'content-length': Buffer.byteLength(body), ...headers }).end(body);
}

/** Rightsize in front of the whole of an origin. */
export async function startProxy(
  t: Test,
  ...[files, otherwise, overrides]: [
    Parameters<typeof startOrigin>[1],
    Parameters<typeof startOrigin>[2]?,
    Tree?,
  ]
) {
  const app = await startOrigin(t, files, otherwise);
  const server = await start(t, {
    site: true,
    sources: app.url,
    adminToken: TOKEN,
    imagesUnderPrefix: true,
    ...overrides,
  });
  /** What the origin is asked while `work` runs. */
  const askedDuring = async (work: () => Promise<unknown>) => {
    const before = app.requests.length;
    await work();
    return app.requests.slice(before);
  };
  return { app, askedDuring, ...server };
}
