import sharp from 'sharp';
import t from 'tap';

import { needsChromium, startBrowser } from '../support/browser.js';
import { colours, isNear, RED } from '../support/images.js';
import { DRAWABLE, MISREAD, READ_WELL, UNDRAWABLE } from '../support/misread.js';
import { folderOf, start, WEBP } from '../support/server.js';

/** What the page's types lack of WebCodecs. */
declare const ImageDecoder: new (file: { data: ArrayBuffer; type: string }) => {
  tracks: { ready: Promise<void>; selectedTrack: { frameCount: number } };
  completed: Promise<void>;
  decode(which: { frameIndex: number }): Promise<{ image: VideoFrame }>;
};

await t.test('Chromium agrees with what is sent, and with what is refused', needsChromium, async (t) => {
  const files = { ...MISREAD, ...READ_WELL };
  const { origin, get } = await start(t, { sources: folderOf(files) });
  const page = await (await startBrowser(t)).newPage();
  await page.goto(`${origin}/healthz`);

  /** The size, and for each frame which of red, green, blue and alpha are on in two corners. */
  const framesIn = (file: Buffer, type = '') =>
    page.evaluate(
      async ({ url, type }) => {
        const bytes = Uint8Array.from(atob(url), (letter) => letter.charCodeAt(0));
        const decoder = new ImageDecoder({ data: bytes.buffer, type });
        await Promise.all([decoder.tracks.ready, decoder.completed]);
        const frames = [];
        let size = { width: 0, height: 0 };
        for (let frameIndex = 0; frameIndex < decoder.tracks.selectedTrack.frameCount; frameIndex++) {
          const { image } = await decoder.decode({ frameIndex });
          size = { width: image.displayWidth, height: image.displayHeight };
          const context = new OffscreenCanvas(20, 20).getContext('2d');
          context?.drawImage(image, 0, 0, 20, 20);
          const pixels = [1, 18].flatMap((at) => [...(context?.getImageData(at, at, 1, 1).data ?? [])]);
          frames.push(pixels.map((value) => Number(value > 127)).join(''));
        }
        return { size, frames };
      },
      { url: file.toString('base64'), type },
    );
  for (const [name, file] of Object.entries(files)) {
    const source = await framesIn(file, `image/${name.slice(-3)}`);
    const { body, headers } = await get(`/img/${name}?w=60`, WEBP);
    t.same((await framesIn(body, headers['content-type'])).frames, source.frames, name);
    t.hasStrict((await get(`/img/${name}?f=json`)).json(), source.size, name);
  }

  const inChromium = async (text: string) => {
    await page.goto(`data:text/html,<img src="data:image/svg+xml;base64,${btoa(text)}">`);
    return page.locator('img').screenshot({ omitBackground: true });
  };
  const cornerOf = async (png: Buffer) => (await colours(png))(0.9, 0.9);
  for (const text of DRAWABLE) t.ok(isNear(await cornerOf(await inChromium(text)), RED), text);
  for (const [, text] of UNDRAWABLE.filter(([cause]) => cause !== 'foreignObject')) {
    const drawn = await sharp(Buffer.from(text)).png().toBuffer();
    t.notOk(
      isNear(await cornerOf(await inChromium(text)), await cornerOf(drawn)),
      `librsvg still lacks ${text}`,
    );
  }
});
