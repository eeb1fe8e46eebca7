// Small shops, each built in one of the ways that sites are built today. `/<id>` is a product with a hero and two thumbnails.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

import { buildSync } from 'esbuild';

import { ROOT } from '../support/command.js';
import { folderOf } from '../support/server.js';
import { FILES } from './page-cases.js';
import { TRACK_WORK } from './visits.js';

export interface App {
  /** `host` goes before the path of each image. */
  readonly page: (id: string, host: string, request: IncomingMessage, response: ServerResponse) => void;
  /** An expression that shows product `id` with no new document. */
  readonly go?: (id: string) => string;
  readonly isOnOtherHost?: boolean;
  /** WebKit fetches an image as it parses the markup that a script gives it, which is too soon for a size. */
  readonly isWholeInWebKit?: boolean;
}

const CSS = 'body{margin:0} .hero img{width:400px} li img{width:100px;height:100px;object-fit:cover}';

/** React 19 is installed under another name, since tap needs React 18. */
const bundle = (contents: string, platform: 'browser' | 'node' = 'browser') =>
  buildSync({
    stdin: { contents, resolveDir: ROOT },
    bundle: true,
    platform,
    alias: { react: 'react-19', 'react-dom': 'react-dom-19' },
    write: false,
    define: { 'process.env.NODE_ENV': '"development"' },
  }).outputFiles[0]?.text ?? '';

/** The server and the browser both run this text. As in Next.js, each page also asks React to preload its images. */
const COMPONENT = `({ createElement: h, useState }, preload) => function Shop({ first }) {
  const [id, setId] = useState(first);
  globalThis.setId = setId;
  const picture = (name) => (preload('/' + id + '/' + name, { as: 'image' }), h('img', { src: '/' + id + '/' + name, alt: '' }));
  return h('html', null,
    h('head', null, h('link', { rel: 'icon', href: 'data:,' }), h('script', { src: '/track.js' }), h('link', { rel: 'stylesheet', href: '/shop.css' })),
    h('body', null, h('main', { key: id }, h('p', { className: 'hero' }, picture('a.jpg')),
      h('ul', null, h('li', null, picture('b.jpg')), h('li', null, picture('c.jpg'))))));
}`;

export const ASSETS: Record<string, string | Buffer> = {
  'shop.css': CSS,
  'track.js': TRACK_WORK.replace(/<\/?script>/g, ''),
  'turbo.js': FILES['turbo.js'] ?? '',
  'htmx.js': readFileSync(join(ROOT, 'node_modules/htmx.org/dist/htmx.js')),
  'react-shop.js': bundle(`import * as React from 'react'; import { preload } from 'react-dom';
    import { hydrateRoot } from 'react-dom/client';
    console.error = (...words) => pageErrors.push(words.join(' ').slice(0, 80));
    window.go = (id) => (history.pushState(0, '', '/' + id), React.startTransition(() => setId(id)));
    hydrateRoot(document, React.createElement((${COMPONENT})(React, preload), { first: location.pathname.slice(1) }));`),
};

const SERVER = bundle(
  `import * as React from 'react'; import { renderToPipeableStream } from 'react-dom/server';
  const Shop = (${COMPONENT})(React, () => undefined);
  export function render(id, inHeader, response) {
    const { pipe } = renderToPipeableStream(React.createElement(Shop, { first: id }), {
      bootstrapScripts: ['/react-shop.js'],
      onHeaders: inHeader ? ({ Link }) => Link && response.setHeader('link', Link) : undefined,
      onShellReady: () => pipe(response.setHeader('content-type', 'text/html')),
    });
  }`,
  'node',
);

const { render } = createRequire(import.meta.url)(join(folderOf({ 'shop.cjs': SERVER }), 'shop.cjs')) as {
  render: (id: string, inHeader: boolean, response: ServerResponse) => void;
};

function react(inHeader: boolean): App['page'] {
  return (id, _host, _request, response) => {
    render(id, inHeader, response);
  };
}

type Picture = (url: string) => string;
const plain: Picture = (url) => `<img src="${url}">`;

function mainOf(start: string, picture: Picture) {
  const [a, b, c] = ['a', 'b', 'c'].map((name) => picture(`${start}/${name}.jpg`));
  return `<p class="hero">${a}</p><ul><li>${b}</li><li>${c}</li></ul>`;
}

function written(picture: Picture, head = '', script = ''): App['page'] {
  return (id, host, { url = '' }, response) => {
    const main = mainOf(`${host}/${id}`, picture);
    const start = `<!doctype html><html><head><link rel="icon" href="data:,"><script src="/track.js"></script><link rel="stylesheet" href="/shop.css">`;
    response
      .setHeader('content-type', 'text/html')
      .end(
        url.endsWith('?part')
          ? main
          : `${start}${head}</head><body><main>${main}</main>${script}</body></html>`,
      );
  };
}

const TURBO = '<script src="/turbo.js"></script>';
const byTurbo = (id: string) => `Turbo.visit('/${id}')`;
const byReact = (id: string) => `go('${id}')`;
const fetched = (use: string) => (id: string) =>
  `fetch('/${id}?part').then((answer) => answer.text()).then((markup) => { history.pushState(0, '', '/${id}'); const main = document.querySelector('main'); ${use} })`;

const coarse: Picture = (url) =>
  `<img src="${url}" srcset="${url.replace('.jpg', '.jpg?large')} 1000w, ${url} 1800w">`;
const dense: Picture = (url) =>
  `<img src="${url}" srcset="${url} 1x, ${url.replace('.jpg', '.jpg?dense')} 1.01x">`;
const directed: Picture = (url) =>
  `<picture><source media="(max-width:600px)" srcset="/never.jpg"><source media="(min-width:601px)" srcset="${url}"><img src="/never.jpg"></picture>`;

export const APPS: Record<string, App> = {
  'React 19': { page: react(false), go: byReact },
  'React 19, with its preloads in a header': { page: react(true) },
  Turbo: { page: written(plain, TURBO), go: byTurbo },
  htmx: {
    page: written(plain, '<script src="/htmx.js"></script>'),
    go: (id) => `htmx.ajax('GET', '/${id}?part', 'main')`,
    isWholeInWebKit: true,
  },
  'a router that sets innerHTML': {
    page: written(plain),
    go: fetched('main.innerHTML = markup'),
    isWholeInWebKit: true,
  },
  'a router that keeps its elements': {
    page: written(plain),
    go: fetched(
      `markup.match(/\\/\\w+\\/\\w\\.jpg/g).forEach((url, at) => document.images[at].setAttribute('src', url))`,
    ),
  },
  'another host, with Turbo': { page: written(plain, TURBO), go: byTurbo, isOnOtherHost: true },
  'a coarse srcset, with Turbo': { page: written(coarse, TURBO), go: byTurbo },
  'a list of densities': { page: written(dense) },
  'a picture, with Turbo': { page: written(directed, TURBO), go: byTurbo },
};
