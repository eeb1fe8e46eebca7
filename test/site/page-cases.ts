// Pages that rely on an image's pixels or its events, most of them through the real library.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import type { Page } from 'playwright-core';

import { ROOT } from '../support/command.js';
import { jpeg, quadrants } from '../support/images.js';

export interface PageCase {
  readonly head?: string;
  readonly body: string;
  /** What a visitor does once the page has loaded. The first visitor only looks. */
  readonly act?: (tab: Page) => Promise<unknown>;
  /** An expression whose value must be the same with and without Rightsize. */
  readonly result?: string;
  /** Whether a later visitor's first download is a smaller size. Absent where a race decides. */
  readonly isResized?: boolean;
  /** Something in between answers 404 for every size. */
  readonly failsSizes?: boolean;
}

const LIBRARIES = {
  'jquery.js': 'jquery/dist/jquery.min.js',
  'lightbox.js': 'lightbox2/dist/js/lightbox.js',
  'lightbox.css': 'lightbox2/dist/css/lightbox.css',
  'zoom.js': 'medium-zoom/dist/medium-zoom.js',
  'viewer.js': 'viewerjs/dist/viewer.js',
  'viewer.css': 'viewerjs/dist/viewer.css',
  'cropper.js': 'cropperjs/dist/cropper.js',
  'cropper.css': 'cropperjs/dist/cropper.css',
  'masonry.js': 'masonry-layout/dist/masonry.pkgd.js',
  'imagesloaded.js': 'imagesloaded/imagesloaded.pkgd.js',
  'swiper.js': 'swiper/swiper-bundle.js',
  'swiper.css': 'swiper/swiper-bundle.css',
  'lazyload.js': 'vanilla-lazyload/dist/lazyload.js',
  'glightbox.js': 'glightbox/dist/js/glightbox.js',
  'glightbox.css': 'glightbox/dist/css/glightbox.css',
  'morphdom.js': 'morphdom/dist/morphdom-umd.js',
  'turbo.js': '@hotwired/turbo/dist/turbo.es2017-umd.js',
  'react.js': 'react/umd/react.development.js',
  'react-dom.js': 'react-dom/umd/react-dom.development.js',
};

const fixture = (name: string) => readFileSync(join(ROOT, 'test/fixtures/reports', name));

const PHOTOS = {
  'a.jpg': await jpeg(1800, 1200),
  'b.jpg': await jpeg(1600, 900, 2),
  'c.jpg': await jpeg(1001, 1333, 3),
};

export const FILES: Record<string, Buffer> = {
  ...Object.fromEntries(
    Object.entries(LIBRARIES).map(([name, path]) => [name, readFileSync(join(ROOT, 'node_modules', path))]),
  ),
  ...PHOTOS,
  ...Object.fromEntries(Object.entries(PHOTOS).map(([name, file]) => [`other-${name}`, file])),
  'small.jpg': await jpeg(300, 200),
  'sheet.jpg': await quadrants(1800, 1200).jpeg({ quality: 100 }).toBuffer(),
  'strip.jpg': await quadrants(6000, 100).jpeg({ quality: 100 }).toBuffer(),
  'dense.jpg': fixture('dense.jpg'),
  'terrain.png': fixture('terrain.png'),
  'worker.js': Buffer.from(
    'onactivate = () => clients.claim(); onfetch = (event) => event.respondWith(fetch(event.request))',
  ),
};

const uses = (...names: string[]) =>
  names
    .map((name) =>
      name.endsWith('.css') ? `<link rel="stylesheet" href="${name}">` : `<script src="${name}"></script>`,
    )
    .join('');
const click = (selector: string) => (tab: Page) => tab.click(selector);
const each = (make: (name: string) => string) => ['a.jpg', 'b.jpg', 'c.jpg'].map(make).join('');
const thumbnail = (more = '', name = 'a.jpg') =>
  `<img id="photo" src="${name}" style="width:200px;display:block" ${more}>`;
const NATURAL = '(image) => [image.naturalWidth, image.naturalHeight]';
/** `innerHTML` would not show our attributes. */
const SERIALIZED = '(element) => new XMLSerializer().serializeToString(element)';
const loaded = (name: string) => `Object.assign(new Image(), { src: '${name}' })`;

export const CASES: Record<string, PageCase> = {
  Lightbox2: {
    head: uses('lightbox.css', 'jquery.js'),
    body: `<a href="a.jpg" data-lightbox="one">${thumbnail()}</a>${uses('lightbox.js')}
      <script>lightbox.option({ fadeDuration: 0, imageFadeDuration: 0, resizeDuration: 0 })</script>`,
    act: click('#photo'),
    result: `document.querySelector('.lb-image').width`,
    isResized: true,
  },
  'medium-zoom': {
    body: `${thumbnail()}${uses('zoom.js')}<script>mediumZoom(photo)</script>`,
    act: click('#photo'),
    result: `Math.round([...document.querySelectorAll('.medium-zoom-image--opened')].pop().getBoundingClientRect().width)`,
    isResized: true,
  },
  'Viewer.js': {
    head: uses('viewer.css', 'viewer.js'),
    body: `${thumbnail()}<script>viewer = new Viewer(photo, { transition: false })</script>`,
    act: click('#photo'),
    result: `[viewer.imageData.naturalWidth, Math.round(viewer.imageData.width)]`,
    isResized: true,
  },
  'Cropper.js': {
    head: uses('cropper.css', 'cropper.js'),
    body: `<div style="width:600px"><img id="photo" src="sheet.jpg" style="max-width:100%;display:block"></div>
      <script>cropper = new Cropper(photo, { autoCropArea: 0.5, checkOrientation: false })</script>`,
    result: `[cropper.getData(true), cropper.getCroppedCanvas().width, cropper.image.currentSrc.split('/').pop()]`,
  },
  'a cropper of its own': {
    body: thumbnail(),
    result: `[150, 100].map((n) => (n * photo.naturalWidth) / photo.width)`,
    isResized: true,
  },
  'an image map': {
    body: `${thumbnail('usemap="#rooms"')}<map name="rooms"><area id="room" href="#room"></map>
      <script>photo.onload = () => (room.coords = [900, 600, 1800, 1200].map((n) => (n * photo.width) / photo.naturalWidth));
      if (photo.complete) photo.onload()</script>`,
    result: 'room.coords',
    isResized: false,
  },
  'canvas sprites beside a thumbnail': {
    body: `${thumbnail('', 'sheet.jpg')}<canvas id="stage"></canvas><script>
      const context = stage.getContext('2d'), cut = (image, x, to) => image.decode().then(() => context.drawImage(image, x, 60, 20, 20, to, 0, 20, 20));
      cut(${loaded('sheet.jpg')}, 1000, 0); cut(${loaded('strip.jpg')}, 2900, 20)</script>`,
    result: `[10, 30].map((x) => [...context.getImageData(x, 10, 1, 1).data].map((level) => level > 128))`,
    isResized: false,
  },
  'a WebGL texture of heights': {
    body: `<script>const tile = ${loaded('terrain.png')};
      heights = tile.decode().then(() => {
        const gl = document.createElement('canvas').getContext('webgl'), texture = gl.createTexture();
        const read = new Uint8Array(tile.naturalWidth * tile.naturalHeight * 4);
        gl.bindTexture(gl.TEXTURE_2D, texture);
        gl.pixelStorei(gl.UNPACK_COLORSPACE_CONVERSION_WEBGL, gl.NONE);
        gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, gl.RGBA, gl.UNSIGNED_BYTE, tile);
        gl.bindFramebuffer(gl.FRAMEBUFFER, gl.createFramebuffer());
        gl.framebufferTexture2D(gl.FRAMEBUFFER, gl.COLOR_ATTACHMENT0, gl.TEXTURE_2D, texture, 0);
        gl.readPixels(0, 0, tile.naturalWidth, tile.naturalHeight, gl.RGBA, gl.UNSIGNED_BYTE, read);
        return [read.length, read.reduce((sum, level) => (sum * 31 + level) | 0)];
      })</script>`,
    result: 'heights',
    isResized: false,
  },
  'a border, a mask and a sprite that are backgrounds too': {
    body: `<style>p{width:100px;height:100px;margin:0}</style>${each((name) => `<p style="background:url(${name}) 0 0/cover"></p>`)}
      <p style="border:20px solid;border-image:url(a.jpg) 600"></p><p style="mask:url(b.jpg)"></p><p style="background:url(c.jpg) -900px 0"></p>`,
    result: `Promise.all([${each((name) => `${loaded(name)},`)}].map((image) => image.decode().then(() => image.naturalWidth)))`,
    isResized: false,
  },
  'a poster that is a thumbnail too': {
    body: `${thumbnail()}<video id="film" poster="a.jpg"></video>`,
    result: 'film.offsetWidth',
    isResized: false,
  },
  'EXIF density': { body: '<img src="dense.jpg"><img src="dense.jpg?2" width="100">', isResized: false },
  Masonry: {
    body: `<div id="wall" style="width:700px">${['', 'other-'].map((start) => each((name) => `<img src="${start}${name}" style="width:230px">`)).join('')}</div>
      ${uses('masonry.js', 'imagesloaded.js')}<script>imagesLoaded(wall, () => new Masonry(wall, { transitionDuration: 0 }))</script>`,
    result: '[...wall.children].map((tile) => tile.offsetLeft)',
    isResized: true,
  },
  Swiper: {
    head: uses('swiper.css'),
    body: `<div class="swiper" style="width:300px"><div class="swiper-wrapper">${each((name) => `<div class="swiper-slide"><img src="${name}" style="max-width:100%"></div>`)}</div></div>
      ${uses('swiper.js')}<script>slider = new Swiper('.swiper', { loop: true, autoHeight: true, speed: 0 })</script>`,
    act: (tab) => tab.evaluate('slider.slidePrev()'),
    result: '[slider.realIndex, Math.round(slider.el.offsetHeight / 4)]',
    isResized: true,
  },
  'a lazy loader': {
    body: `${each((name) => `<img class="lazy" data-src="${name}" style="width:200px;min-height:9px">`)}${uses('lazyload.js')}<script>new LazyLoad()</script>`,
    result: `[...document.images].map((image) => image.className)`,
    isResized: true,
  },
  'a gallery that sets src': {
    body: `<img id="main" src="a.jpg" style="width:700px;display:block">${['b.jpg', 'c.jpg'].map((name) => `<img src="${name}" width="60" onclick="show(this)">`).join('')}
      <script>loads = []; main.onload = () => loads.push(main.naturalWidth);
      show = (small) => { loads = []; main.src = small.src; decoded = main.decode().then(() => main.naturalWidth) }</script>`,
    act: click('img[src="b.jpg"]'),
    result: 'Promise.all([decoded, loads])',
    isResized: true,
  },
  'a React app': {
    body: `<div id="app"></div>${uses('react.js', 'react-dom.js')}<script>loads = [];
      function App() {
        const [names, setNames] = React.useState(['a.jpg', 'b.jpg']);
        const onLoad = ({ target }) => loads.push(target.naturalWidth), onClick = () => setNames(['c.jpg', 'b.jpg']);
        return names.map((src, key) => React.createElement('img', { key, src, onLoad, onClick, width: 200 }));
      }
      ReactDOM.createRoot(app).render(React.createElement(App))</script>`,
    act: click('img'),
    result: 'loads.sort()',
    isResized: true,
  },
  'an image that is copied as it starts to load, under a wrapper of setAttribute': {
    body: `${thumbnail()}<script>const first = ${loaded('b.jpg')}, copy = first.cloneNode(), set = Element.prototype.setAttribute;
      copied = new Promise((resolve) => (copy.onload = () => resolve([copy.naturalWidth, copy.getAttribute('loading')])));
      wrapped = []; Element.prototype.setAttribute = function (...given) { given[0] === 'alt' && wrapped.push(given[1]); set.apply(this, given) };
      photo.setAttribute('alt', 'A')</script>`,
    result: 'Promise.all([copied, wrapped])',
    isResized: true,
  },
  'a service worker': {
    body: `${thumbnail()}<script>navigator.serviceWorker.register('worker.js')</script>`,
    isResized: true,
  },
  'ways to wait for an image': {
    head: `<script>loads = []; seen = []; note = (image) => seen.push((${NATURAL})(image))</script>`,
    body: `<script>document.addEventListener('load', ({ target }) => target.alt === '' && loads.push(target.id), true)</script>
      <img id="a" src="a.jpg" width="200" onload="note(this); this.onload = null"><img id="b" src="b.jpg" width="200"><img id="d" src="other-a.jpg" width="200">
      <script>b.decode().then(() => note(b), () => seen.push('rejected'))</script><script src="jquery.js"></script>
      <script>if (d.complete) note(d); else d.onload = () => note(d); onload = () => [a, b, d].forEach(note)</script>`,
    result: '[seen.sort(), loads.sort()]',
    isResized: true,
  },
  'a box that follows the natural width': {
    head: `<script>shifts = 0; new PerformanceObserver(() => shifts++).observe({ type: 'layout-shift' })</script>`,
    body: `<div style="width:333px;height:300px"><img src="a.jpg" style="max-width:100%"></div><p>Text</p>`,
    result: 'shifts',
    isResized: true,
  },
  "the page's own srcset": {
    body: `<img id="photo" src="a.jpg" srcset="small.jpg 300w, a.jpg 1800w" sizes="100vw" style="width:250px">`,
    act: (tab) => tab.evaluate('photo.style.width = "900px"'),
    result: 'photo.currentSrc.split("/").pop()',
    isResized: true,
  },
  'a size that the server fails to send': {
    head: '<script>failed = false; loads = 0</script>',
    body: thumbnail('onerror="failed = true" onload="loads++"'),
    result: '[failed, loads, photo.naturalWidth]',
    isResized: true,
    failsSizes: true,
  },
  'scripts that wait for images far down the page': {
    body: `${thumbnail()}<div style="height:9000px"></div><img src="b.jpg" width="200"><img src="c.jpg" width="200" hidden>
      <script>atLoad = new Promise((resolve) => (onload = () => resolve([...document.images].map(${NATURAL}))));
      all = Promise.all([...document.images].map((image) => image.complete || new Promise((resolve) => (image.onload = resolve)))).then(() => 'all')</script>`,
    result: 'Promise.all([all, atLoad, [...document.images].map(({ loading }) => loading)])',
    isResized: true,
  },
  "a page's own lazy images": {
    body: `${thumbnail()}<div style="height:9000px"></div><img src="b.jpg" width="200"><img fetchpriority="low" loading="lazy" data-src="c.jpg" width="9" height="9">
      <script>for (const image of document.querySelectorAll('img[loading="lazy"]')) image.src = image.dataset.src</script>`,
    result: '[...document.images].map((image) => [image.getAttribute("src"), image.loading])',
    isResized: true,
  },
  'copies of a thumbnail': {
    body: `${thumbnail()}<img id="large" style="max-width:900px"><p id="host"></p>
      <script>host.attachShadow({ mode: 'open' }).append(photo.cloneNode());
      photo.onclick = () => {
        large.src = photo.currentSrc;
        const copy = photo.cloneNode();
        copied = new Promise((resolve) => (copy.onload = () => resolve(copy.naturalWidth)));
        copy.src = 'b.jpg';
      }</script>`,
    act: (tab) => tab.evaluate('photo.click()'),
    result: 'copied.then((width) => [width, large.width, host.shadowRoot.firstChild.naturalWidth])',
  },
  GLightbox: {
    head: uses('glightbox.css'),
    body: `<a href="a.jpg" class="glightbox">${thumbnail()}</a>${uses('glightbox.js')}
      <script>GLightbox({ openEffect: 'none' })</script>`,
    act: click('#photo'),
    result: `document.querySelector('.gslide-image img').width`,
    isResized: true,
  },
  morphdom: {
    head: '<script>loads = 0</script>',
    body: `<div id="box">${thumbnail('onload="loads++"')}<p>Before</p></div>${uses('morphdom.js')}
      <script>morph = () => morphdom(box, '<div id="box">${thumbnail('onload="loads++"')}<p>After</p></div>'); morph()</script>`,
    act: (tab) => tab.evaluate('void morph()'),
    result: '[photo.naturalWidth, photo.naturalHeight, box.innerText, loads]',
    isResized: true,
  },
  'a script that reveals lazy images': {
    head: '<style>img:not(.shown){opacity:.01}</style>',
    body: `<img id="photo" src="a.jpg" loading="lazy" style="width:600px">
      <script>for (const image of document.querySelectorAll('img[loading="lazy"]')) image.classList.add('shown')</script>`,
    result: '[photo.className, photo.getAttribute("loading")]',
    isResized: true,
  },
  'a listener in the head': {
    head: `<script>widths = []; document.addEventListener('load', ({ target }) => target.id && widths.push(target.naturalWidth), true)</script>`,
    body: thumbnail(),
    result: 'widths',
    isResized: true,
  },
  'a picture that the pointer enlarges': {
    head: '<style>p:hover img{transform:scale(3);transform-origin:0 0}</style>',
    body: `<p style="margin:50px">${thumbnail()}</p>`,
    act: (tab) => tab.hover('#photo'),
    isResized: true,
  },
  'a crop of a visible image': {
    body: `${thumbnail('', 'sheet.jpg')}<canvas id="stage"></canvas><script>const context = stage.getContext('2d');
      cut = photo.decode().then(() => [100, 1000].flatMap((x) => [100, 700].map((y) => {
        context.drawImage(photo, x, y, 400, 400, 0, 0, 20, 20);
        return [...context.getImageData(10, 10, 1, 1).data].map((level) => level > 128);
      })))</script>`,
    result: 'cut',
    isResized: true,
  },
  'an editor': {
    body: `<div id="editor" contenteditable><p>Text</p>${thumbnail()}</div><div data-rightsize="off"><img src="b.jpg" width="99"></div>`,
    result: `[editor, editor.nextSibling].map(${SERIALIZED})`,
    isResized: false,
  },
  'an editor that reads the markup first': {
    body: `<div id="post"><p>Text <noscript><b>&amp;</b></noscript></p><img src="b.jpg" alt='"$&" <b>' loading="lazy" style="width:500px">${thumbnail()}
      <img src="small.jpg" srcset="small.jpg 300w, sheet.jpg 1800w" style="width:150px">
      <img src="c.jpg" style="width:200px;margin-top:4000px"></div><script>early = post.innerHTML</script>`,
    result: '[early, post.innerHTML, post.outerHTML, photo.outerHTML]',
    isResized: true,
  },
  'an editor that a click opens': {
    body: `<div id="editor" onclick="this.contentEditable = true"><p>Text</p>${thumbnail()}</div>`,
    act: click('#editor p'),
    result: `[editor].map(${SERIALIZED})`,
    isResized: true,
  },
};
