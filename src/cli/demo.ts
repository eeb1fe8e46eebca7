import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { cacheFolder } from '../config/load.js';
import type { Settings } from '../config/schema.js';
import { SAMPLES } from '../imaging/demo/samples.js';
import { dashboardUrl, hasDashboard, urlRoot } from '../url-root.js';

async function drawInto(folder: string): Promise<string> {
  await mkdir(folder, { recursive: true });
  const missing = [...SAMPLES].filter(([name]) => !existsSync(join(folder, name)));
  await Promise.all(
    missing.map(async ([name, draw]) => {
      const unfinished = join(folder, `.${name}.${process.pid}`);
      await writeFile(unfinished, await draw());
      await rename(unfinished, join(folder, name));
    }),
  );
  return folder;
}

/** The settings with the sample images as their source. They are drawn once, beside the cache. */
export async function withDemo(settings: Settings): Promise<Settings> {
  const from = await drawInto(join(cacheFolder(settings), 'demo')).catch(async () =>
    drawInto(await mkdtemp(join(tmpdir(), 'rightsize-demo-'))),
  );
  return { ...settings, sources: [{ at: '/', from }], playground: settings.playground ?? true };
}

export function demoBanner(origin: string, settings: Settings): string {
  const { prefix, playground } = settings;
  const base = origin + urlRoot(prefix);
  return `
No source is configured, so this is a demo on sample images. Try:

${playground ? `  ${origin}/   (the playground)\n` : ''}\
${hasDashboard(settings) ? `  ${origin}${dashboardUrl(settings)}   (the dashboard)\n` : ''}\
  ${base}/dusk.jpg?w=640
  ${base}/night.jpg?w=400&dpr=2
  ${base}/chart.png?w=800
  curl -sI -H 'Accept: image/webp' -b 'screen=1.5,320' ${base}/morning.jpg

To serve your own: npm start -- ./my-images, or rightsize serve ./my-images
`;
}
