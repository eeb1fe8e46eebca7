import { once } from 'node:events';
import { get, type IncomingMessage, type ServerResponse } from 'node:http';

import sharp from 'sharp';
import t from 'tap';

import { imageTag } from '#src/slots.js';

import { jpeg } from '../support/images.js';
import { send, until } from '../support/server.js';
import { answering, AS_IMAGE, AS_PAGE, converted, startProxy } from './support.js';
import { chosen, evaluate, HTML, pageOf, pathOf, seen, startTemplated, tagsIn } from './templates.js';

const HERO = 'body.single > main > figure.hero > img.main';
const THUMB = 'body.single > main > figure.strip > img.thumb';
const ON_SHOP = { ...AS_IMAGE, host: 'shop.test' };

await t.test('a page that nobody has opened gets its sizes from its slots', async (t) => {
  const { app, get, open, teach, textOf } = await startTemplated(t);
  const page = pageOf([HERO, 'src=/a.jpg'], [THUMB, 'src=/b.jpg loading=lazy'], [THUMB, 'src=/captcha.php']);
  t.notMatch(await textOf(page), 'srcset');
  await teach([seen(HERO, 600), seen(THUMB, 84)]);

  const [hero, thumb, captcha] = await open(page);
  t.same([chosen(hero).url, chosen(thumb).url], ['/a.jpg?_w=608', '/b.jpg?_w=92']);
  t.match(hero?.sizes, /, 100vw$/, "the source's width is not known");
  t.same([hero?.src, hero?.loading, thumb?.loading], ['/a.jpg', undefined, 'lazy']);
  t.equal(captcha?.srcset, undefined, 'an unseen URL that may be no photograph is left alone');
  t.same(
    app.requests.filter(({ url }) => url?.includes('.jpg')),
    [],
    'no image is asked for to write a page',
  );

  t.equal(await (await converted(get, '/a.jpg?_w=608', ON_SHOP)).width(), 608);
  t.match(
    (await open(page))[0],
    { srcset: /, \/a\.jpg 1600w$/, sizes: /, 1600px$/ },
    'once it has passed through',
  );
  t.match(await textOf(page), /<!--rightsize image 1280:600=\w+:\+:1600:800;image 1280:84=\w+,\w+-->$/);
});

await t.test('classes that differ from page to page do not hide a slot', async (t) => {
  const { teach, widthAt } = await startTemplated(t);
  const post = (id: number, topic: string) =>
    `body.single.postid-${id}.${topic} > article.post.post-${id}.category-${topic}.${topic} > figure > img.wp-image-${id}`;
  const card = (topic: string) => `body.${topic} > ul.cards > li.card.${topic} > img.${topic}.cover`;
  await teach([seen(post(812, 'travel'), 600), seen(card('travel'), 200)]);
  t.same([await widthAt(post(7, 'food')), await widthAt(card('food'))], [608, 184]);
});

await t.test('a slot does not borrow the size of a thumbnail that has the same tags', async (t) => {
  const { teach, widthAt } = await startTemplated(t);
  await teach([seen(THUMB, 84)]);
  t.equal(await widthAt(HERO), Infinity, 'with nothing else to go by, it is left alone');
  await teach([seen('body.single > main > p > img', 700)]);
  t.equal(await widthAt(HERO), 736, 'it takes the most room near it');
  await teach([seen(HERO, 600)]);
  await teach([seen(THUMB, 84)], 390);
  t.same([await widthAt(HERO), await widthAt(THUMB)], [608, 92]);
  t.ok((await widthAt(HERO, 390, 2)) >= 780, 'nor in a viewport where only the thumbnail was seen');

  const [large, small] = ['body > div.stage > a > img', 'body > div.strip > a > img'] as const;
  await teach([seen(large, 600), seen(small, 84)]);
  t.same(
    [await widthAt(large), await widthAt(small)],
    [608, 92],
    'a distant class tells two known slots apart',
  );
});

await t.test('an unknown slot takes the most room below its nearest known ancestor', async (t) => {
  const { open, teach, textOf, widthAt } = await startTemplated(t);
  await teach([
    seen('body > header > img', 1280),
    seen('body > main > article > p > img', 700),
    seen('body > main > article > aside > img', 84),
  ]);
  const unknown = 'body > main > article > blockquote > a > img';
  t.equal(await widthAt(unknown), 736);
  t.equal(await widthAt('body > footer > img'), Infinity, 'the body alone says too little');
  t.match(
    await textOf(pageOf([unknown, 'src=/a.jpg'])),
    /<!--rightsize image=/,
    'the script is not told of a guess',
  );
  const [listed] = await open(pageOf([unknown, 'src=/a.jpg srcset="/a.jpg 900w" sizes="50vw"']));
  t.equal(listed?.sizes, '50vw', "a guess does not overrule the page's own sizes");
});

await t.test('an unknown viewport gets a guess from the others', async (t) => {
  const { open, teach } = await startTemplated(t);
  await teach([seen(HERO, 600), seen(THUMB, 84)]);
  const [hero, thumb] = await open(pageOf([HERO, 'src=/a.jpg'], [THUMB, 'src=/b.jpg']));
  const [forHero, forThumb] = [chosen(hero, 390, 3).width, chosen(thumb, 390, 3).width];
  t.ok(forHero >= 390 * 3 && forHero < 390 * 3 * 1.3, `a hero fills a phone: ${forHero}`);
  t.ok(forThumb >= 84 * 3 && forThumb <= 512, `a thumbnail stays a thumbnail: ${forThumb}`);
  t.ok(evaluate(hero?.sizes ?? '', 2560) >= 1200 * 0.91, 'on a wider screen it may have grown');
});

await t.test('a source of any shape gets the pixels to cover its box, or to fit inside it', async (t) => {
  const { app, get, open, teach } = await startTemplated(t);
  await teach([seen(HERO, 400, { shape: 'c75' }), seen(THUMB, 400, { shape: 'f75' })]);
  // The box is 400 x 300.
  for (const [selector, width, height, drawn] of [
    [HERO, 1800, 600, 900],
    [HERO, 900, 1800, 400],
    [THUMB, 1800, 600, 400],
    [THUMB, 900, 1800, 150],
  ] as const) {
    const name = `${width}-${drawn}.jpg`;
    app.files[name] = await jpeg(width, height);
    for (const state of ['unseen', 'seen']) {
      const { url } = chosen((await open(pageOf([selector, `src=/${name}`])))[0]);
      t.equal(/[cf]75$/.test(url), state === 'unseen', url);
      const pixels = await (await converted(get, url, ON_SHOP)).width();
      t.ok(pixels >= drawn * 0.91 && pixels <= drawn * 1.2, `${state}, ${pixels} for ${drawn}`);
    }
  }
});

await t.test("an image's own width narrows it only where the slot follows that", async (t) => {
  const { open, teach } = await startTemplated(t);
  const [text, card] = [`body > p > ${imageTag(false, true)}`, `body > div > ${imageTag(false, true)}`];
  await teach([seen(text, 700, { followsWidth: true }), seen(card, 700)]);
  const images = await open(
    pageOf(
      [text, 'src=/a.jpg width=200'],
      [text, 'src=/b.jpg width=900 style="float:left; width: 300px"'],
      [text, 'src=/c.jpg width=3000'],
      [card, 'src=/d.jpg width=200'],
    ),
  );
  t.same(
    images.map((image) => chosen(image).width),
    [184, 304, 736, 736],
  );
});

await t.test('a use that needs all the pixels marks the slot, and later reports lift the mark', async (t) => {
  const { teach, widthAt } = await startTemplated(t);
  await teach([seen(HERO, 600), seen(THUMB, 84)]);
  await teach([{ path: pathOf(HERO), isWhole: true }]);
  t.equal(await widthAt(THUMB), 92);
  const widths = [];
  for (let reports = 0; reports < 4; reports++) {
    widths.push(await widthAt(HERO));
    await teach([seen(HERO, 600), seen(HERO, 600), seen(HERO, 600)]);
  }
  t.same(widths, [Infinity, Infinity, Infinity, 608], 'each report has one vote');
});

await t.test('only the first image in the slot of the largest paint comes first', async (t) => {
  const { open, post, teach, textOf } = await startTemplated(t);
  const card = (topic: string) => `body > ul > li.card.${topic} > img`;
  const page = pageOf(
    ['body > header > img', 'src=/logo.jpg'],
    [card('food'), 'src=/a.jpg loading=lazy'],
    [card('food'), 'src=/b.jpg'],
    [card('sport'), 'src=/c.jpg'],
  );
  const urgent = async (path?: string) =>
    (await open(page, path)).filter(({ fetchpriority }) => fetchpriority === 'high').map(({ src }) => src);
  await teach([seen('body > header > img', 100), { ...seen(card('travel'), 600), isLargest: true }]);
  t.same(await urgent(), ['/a.jpg']);
  t.notMatch(await textOf(page), 'preload');
  t.match(await open(pageOf([card('food'), 'src=/a.jpg fetchpriority=low'])), [{ fetchpriority: 'low' }]);

  await post({ page: '/odd', largest: ['/c.jpg', false] });
  t.same(await urgent('/odd'), ['/c.jpg'], "a page's own report overrules its slots");

  await teach([{ ...seen(card('travel'), 600), isLargest: true, isLate: true }]);
  const late = await textOf(page);
  const [, { srcset, sizes, loading } = {}] = tagsIn(late, 'img');
  t.same(
    tagsIn(late, 'link').map((link) => [link.imagesrcset, link.imagesizes]),
    [[srcset, sizes]],
    'a late one is preloaded',
  );
  t.equal(loading, 'lazy');

  await teach([{ ...seen(card('travel'), 600), isLargest: false }]);
  t.same(await urgent(), []);
});

await t.test(
  'a late image is preloaded from a later chunk, and a page that pauses is not held',
  async (t) => {
    const image = 'body > div.hero > img';
    let page: ServerResponse | undefined;
    const { origin } = await startProxy(t, {
      long: answering(
        `<!doctype html><body>${'<p>Text</p>'.repeat(9000)}<div class="hero"><img src="/a.jpg">`,
        HTML,
      ),
      paused: (_, response) =>
        (page = response.writeHead(200, HTML)).write('<!doctype html><body><p>The start</p>'),
    });
    const slots = [{ ...seen(image, 390), isLargest: true, isLate: true }];
    await send(
      origin,
      '/_rightsize/_/layout',
      {},
      'POST',
      JSON.stringify({ page: '/', viewport: 390, density: 3, images: [], slots }),
    );
    // On a busy machine the second chunk may take longer than the server waits.
    const isPreloaded = async () =>
      (await send(origin, '/long', AS_PAGE)).body.includes('imagesrcset="/a.jpg?_w=');
    t.ok(await until(isPreloaded, 'the preload'));

    const [answer] = (await once(get(`${origin}/paused`, { headers: AS_PAGE }), 'response')) as [
      IncomingMessage,
    ];
    let text = '';
    answer.on('data', (chunk: Buffer) => (text += chunk.toString()));
    await until(() => text.includes('The start'), 'the start of the body');
    t.match(text, 'client.js');
    page?.end();
  },
);

await t.test(
  'the early script holds up a first paint only where a script of the page needs it',
  async (t) => {
    const pages = {
      bare: '<body><img src="/a.jpg"><script type="application/ld+json">{}</script>',
      styled: '<link rel="stylesheet" href="/a.css"><body><script>1</script>',
      scripted: '<body><p>Text</p><img src="/a.jpg" onload="1"><script>1</script>',
    };
    const { origin } = await startProxy(
      t,
      Object.fromEntries(
        Object.entries(pages).map(([name, text]) => [name, answering(`<!doctype html>${text}`, HTML)]),
      ),
    );
    const slots = [seen('body > img', 390)];
    await send(
      origin,
      '/_rightsize/_/layout',
      {},
      'POST',
      JSON.stringify({ page: '/', viewport: 390, density: 3, images: [], slots }),
    );
    const earlyTagsIn = async (path: string) =>
      [
        ...(await send(origin, path, AS_PAGE)).body
          .toString()
          .matchAll(/early\.js[^"]*" ?([\w-]*)[^>]*><\/script><(\w+)/g),
      ].map(([, how, next]) => `${how} ${next}`);
    t.same(await Promise.all(['/bare', '/styled', '/scripted'].map(earlyTagsIn)), [
      ['async body'],
      [' body'],
      ['async body', 'data-ahead img'],
    ]);
  },
);

await t.test('a hero that changes with each view is not preloaded', async (t) => {
  const { post, textOf } = await startTemplated(t);
  const heroes = ['/a.jpg', '/b.jpg', '/c.jpg'];
  const page = `<!doctype html><style>${heroes.map((url, at) => `.h${at}{background:url(${url})}`).join('')}</style><p>`;
  const preloadsAfter = async (urls: string[]) => {
    const all = [];
    for (const url of urls) {
      await post({ page: '/home', largest: [url, true] });
      all.push(
        tagsIn(await textOf(page, '/home'), 'link')
          .map(({ href }) => href)
          .join(),
      );
    }
    return all;
  };
  t.same(await preloadsAfter(['/a.jpg']), ['/a.jpg']);
  t.same(await preloadsAfter(['/b.jpg', '/c.jpg', '/a.jpg', '/a.jpg', '/c.jpg']), ['', '', '', '', '']);
  t.same(
    await preloadsAfter(Array<string>(5).fill('/c.jpg')),
    ['', '', '', '', '/c.jpg'],
    'until five more agree',
  );
});

await t.test('pages that differ by their query each have their own sizes', async (t) => {
  const { get, open, post } = await startTemplated(t);
  await converted(get, '/a.jpg', ON_SHOP);
  const report = (page: string, width: number) =>
    post({ page, images: [['/a.jpg', width, { use: 'image', isFixed: true }]] });
  const widthOn = async (query: string) =>
    chosen((await open('<!doctype html><img src=/a.jpg>', `/index.php?${query}`))[0]).width;
  await report('/index.php?view=list', 152);
  t.equal(await widthOn('view=post'), Infinity);
  await report('/index.php?view=post&fbclid=1', 800);
  t.same(
    [await widthOn('view=list'), await widthOn('view=post'), await widthOn('utm_source=a&view=list')],
    [152, 736, 152],
  );
});

await t.test("a picture's sources get the sizes of its image, each from its own file", async (t) => {
  const { textOf, teach } = await startTemplated(t);
  await teach([seen('body > main > picture > img', 300)]);
  const sources = `<source media="(max-width:600px)" srcset="/tall.jpg"> <!-- wide --> <source srcset="/s.jpg 900w, /l.jpg 1600w"><source srcset="/a.svg">`;
  const page = await textOf(`<!doctype html><main><picture>${sources}<img src="/a.jpg"></picture></main>`);
  const [tall, wide, drawing] = tagsIn(page, 'source');
  t.match(tall, { media: '(max-width:600px)', 'data-own-srcset': '/tall.jpg' });
  t.equal(chosen(tall).url, '/tall.jpg?_w=304');
  t.match(wide?.srcset, /^\/s.jpg 900w, \/l.jpg 1600w,\t\/s.jpg\?_w=304 304w/);
  t.strictSame(drawing, { srcset: '/a.svg' });
  t.equal(chosen(tagsIn(page, 'img')[0]).url, '/a.jpg?_w=304');
});

await t.test('a list of densities gets sizes only where CSS fixes the box', async (t) => {
  const { open, teach } = await startTemplated(t);
  const [fixed = '', free = ''] = ['main', 'aside'].map((tag) => `body > ${tag} > ${imageTag(true, false)}`);
  await teach([seen(fixed, 300), seen(free, 300, { isFixed: false })]);
  const list = (name: string) => `src="/${name}.jpg" srcset="/${name}.jpg, /${name}@2x.jpg 2x"`;
  const [first, second] = await open(pageOf([fixed, list('a')], [free, list('b')]));
  t.same([chosen(first).url, second?.srcset], ['/a@2x.jpg?_w=304', '/b.jpg, /b@2x.jpg 2x']);
});

await t.test('an image that the page has shown at its own URL gets no size further down', async (t) => {
  const { open, teach } = await startTemplated(t);
  await teach([seen(HERO, 600)]);
  const images = await open(
    pageOf(['body.single > img', 'src=/a.jpg'], [HERO, 'src=/a.jpg'], [HERO, 'src=/b.jpg']),
  );
  t.same(
    images.map((image) => chosen(image).url),
    ['/a.jpg', '/a.jpg', '/b.jpg?_w=608'],
  );
});

await t.test('there is no srcset where it gains nothing', async (t) => {
  const { app, get, open, teach } = await startTemplated(t);
  const files = {
    'narrow.jpg': await jpeg(500, 300),
    'tiny.png': await sharp({ create: { width: 1000, height: 100, channels: 3, background: 'red' } })
      .png({ compressionLevel: 9 })
      .toBuffer(),
    'drawing.svg': Buffer.from('<svg xmlns="http://www.w3.org/2000/svg" width="2000" height="900"/>'),
    'wide.jpg': await jpeg(1200, 600),
  };
  Object.assign(app.files, files);
  await teach([seen(HERO, 600)]);
  const sized = [];
  for (const name of Object.keys(files)) {
    // This answers once the file has been examined.
    await get(`/${name}?_w=0`, ON_SHOP);
    if ((await open(pageOf([HERO, `src=/${name}`])))[0]?.srcset) sized.push(name);
  }
  t.same(sized, ['wide.jpg']);
});

await t.test('each host has its own slots', async (t) => {
  const { open, post } = await startTemplated(t);
  await post({ slots: [seen(HERO, 600)] }, 'a.test');
  await post({ slots: [seen(HERO, 84)] }, 'b.test');
  const widthOn = async (host: string) =>
    chosen((await open(pageOf([HERO, 'src=/a.jpg']), '/new', host))[0]).width;
  t.same(await Promise.all(['a.test', 'A.test:8080', 'b.test', 'c.test'].map(widthOn)), [
    608,
    608,
    92,
    Infinity,
  ]);
});
