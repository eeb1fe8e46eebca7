// WebKit chooses and fetches an image at each change of an attribute, where others wait until the script has ended.
import t from 'tap';

import { needsWebKit, startWebKit } from '../support/engines/webkit.js';
import { pathsOf, scaledIn, startPage } from './visits.js';

const HERO = '<img src="b.jpg" style="width:400px;display:block">';
const later = (code: string) => `<script>onload = () => { ${code} }</script>`;
const written = (tag: string) => later(`document.body.insertAdjacentHTML('beforeend', '${tag}')`);

/** Each shows a.jpg. Where a script writes the markup of an image that is not lazy, WebKit has fetched it before it can be sized. */
const WAYS: Record<string, [body: string, canBeScaled: boolean]> = {
  'in the markup': ['<img src="a.jpg" width="200">', true],
  'far down the page': ['<img src="a.jpg" width="200" style="margin-top:9000px">', true],
  'that a script copies': [
    `<img id="photo" src="a.jpg" width="200">${later('photo.after(photo.cloneNode())')}`,
    true,
  ],
  'that is lazy, and a script writes': [written('<img loading="lazy" src="a.jpg" width="200">'), true],
  'that a script writes': [written('<img src="a.jpg" width="200">'), false],
  'that a script makes': [
    later(`document.body.append(Object.assign(new Image(200), { src: 'a.jpg' }))`),
    true,
  ],
  'that a script fills': [`<img id="photo" width="200">${later(`photo.src = 'a.jpg'`)}`, true],
};

await t.test('WebKit downloads each image of a learned page once', needsWebKit, async (t) => {
  const webKit = await startWebKit(t);
  t.jobs = 3;
  for (const [name, [body, canBeScaled]] of Object.entries(WAYS))
    void t.test(`an image ${name}`, async (t) => {
      const { learned } = await startPage(t, webKit, { body: HERO + body });
      const visit = await learned(canBeScaled ? 2 : 1);
      t.same(pathsOf(visit.downloads), ['/a.jpg', '/b.jpg'], 'one request for each');
      t.ok(scaledIn(visit).includes('/b.jpg'), 'the page is learned');
      if (canBeScaled) t.ok(scaledIn(visit).includes('/a.jpg'), 'the image is scaled');
      await visit.leave();
    });
});
