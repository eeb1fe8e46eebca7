// A page's own preloads, as React 19 writes them, must choose the same files as its images.
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';

import t from 'tap';

import { imageTag } from '#src/slots.js';

import { until } from '../support/server.js';
import { answering, AS_PAGE } from './support.js';
import { HTML, pageOf, seen, startTemplated, tagsIn } from './templates.js';

const HERO = 'body > main > img';
const LISTED = `body > aside > ${imageTag(true, false)}`;
const PRELOAD = '<link rel="preload" as="image" href="/a.jpg"/>';
const PAGE = pageOf([HERO, 'src="/a.jpg"']);

function choicesIn(page: string) {
  const [link, image] = [tagsIn(page, 'link')[0], tagsIn(page, 'img')[0]];
  return {
    link: [link?.imagesrcset, link?.imagesizes],
    image: [image?.srcset?.replace('  ', ' '), image?.sizes],
    href: link?.href ?? `set aside: ${link?.['data-own-href'] ?? ''}`,
  };
}

await t.test('a preload gets the candidates of its image in place of its href', async (t) => {
  const { teach, textOf } = await startTemplated(t);
  await teach([seen(HERO, 600), seen(LISTED, 300)]);
  const list = '/s.jpg 900w, /a.jpg 1600w';
  const listPreload = `<link rel="preload" as="image" href="/a.jpg" imagesrcset="${list}" imagesizes="50vw">`;
  for (const page of [
    PAGE.replace('<body', `${PRELOAD}<script></script><body`),
    PAGE.replace('<main', `${PRELOAD}<main`),
    PAGE + PRELOAD,
    pageOf([LISTED, `src="/a.jpg" srcset="${list.replace(' ', '  ')}" sizes="50vw"`]).replace(
      '<body',
      `${listPreload}<body`,
    ),
    pageOf([LISTED, `src="/a.jpg" srcset="${list}" sizes="50vw"`]).replace('<body', `${listPreload}<body`),
  ]) {
    const { link, image, href } = choicesIn(await textOf(page));
    t.same([link, href], [image, 'set aside: /a.jpg'], page);
    t.match(image[0], '_w=');
  }
});

await t.test('a name outside ASCII is one file, however it is written', async (t) => {
  const { teach, textOf } = await startTemplated(t);
  await teach([seen(HERO, 600)]);
  const page = pageOf([HERO, 'src="/caf&eacute;.jpg"']).replace(
    '<body',
    `${PRELOAD.replace('a.jpg', 'café.jpg')}<body`,
  );
  const { link, image } = choicesIn(await textOf(page));
  t.same(link, image);
  t.match(image[0], '/caf%C3%A9.jpg?_w=');
});

await t.test('an image whose preload cannot be changed stays as it is', async (t) => {
  const { teach, textOf } = await startTemplated(t);
  await teach([seen(HERO, 600), seen(LISTED, 300)]);
  const listed = pageOf([LISTED, 'src="/b.jpg" srcset="/a.jpg 1600w" sizes="50vw"']);
  for (const preload of [PRELOAD, '<link rel=preload as=image imagesrcset="/a.jpg 1600w" imagesizes="9px">'])
    t.notMatch(await textOf(listed.replace('<body', `${preload}<body`)), '_w=');
});

await t.test('a preload in the Link header moves into the head', async (t) => {
  const { teach, app, get } = await startTemplated(t);
  await teach([seen(HERO, 600)]);
  const others = '</f.woff2>; rel=preload; as="font", <https://other.test/b.jpg>; rel=preload; as="image"';
  const link = `</a.jpg>; rel=preload; as="image", ${others}, </"x,y.jpg>; rel=preload; as=image`;
  app.files.page = answering(PAGE, { ...HTML, link });
  const { headers, body } = await get('/page', { ...AS_PAGE, host: 'shop.test' });
  const found = choicesIn(body.toString());
  t.same([headers.link, found.link, found.href], [others, found.image, 'set aside: /a.jpg']);
  t.match(found.image[0], '_w=');
  t.equal(tagsIn(body.toString(), 'link')[1]?.href, '/"x,y.jpg', 'one with no image is as it was');
});

await t.test('a preload waits for its image, but not for a page that has paused', async (t) => {
  const { teach, app, origin } = await startTemplated(t);
  await teach([seen(HERO, 600)]);
  const [start = '', rest = ''] = PAGE.replace('<body', `${PRELOAD}<title>A</title><body`).split(/(?=<body)/);
  const read = async (between: (received: () => string) => Promise<unknown>) => {
    let text = '';
    app.files.page = async (_, response) => {
      response.writeHead(200, HTML).write(start);
      await between(() => text);
      response.end(rest);
    };
    const asked = request(`${origin}/page`, { headers: { ...AS_PAGE, host: 'shop.test' } }).end();
    const [answer] = (await once(asked, 'response')) as [IncomingMessage];
    for await (const chunk of answer) text += String(chunk);
    return choicesIn(text);
  };
  const paused = await read((received) => until(() => received().includes('</title>'), 'the head'));
  t.same([paused.link[0], paused.image[0]], [undefined, undefined], 'both keep their own URL');
  // On a busy machine the second chunk may be late too, which must give the same as a pause.
  const prompt = await until(async () => {
    const found = await read(() => delay(1));
    if (found.link[0] !== found.image[0]) throw new Error('The preload and its image differ');
    return found.image[0];
  });
  t.match(prompt, '_w=');
});
