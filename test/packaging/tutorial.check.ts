import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';

import t from 'tap';

import { needsChromium, shown, startBrowser } from '../support/browser.js';
import { freshCheckout } from '../support/checkout.js';
import { launch, ROOT } from '../support/command.js';
import { findProgram, needs } from '../support/optional.js';
import { freePort } from '../support/proxies.js';
import { REFINING_SECONDS } from '../support/refining.js';
import { until } from '../support/server.js';

t.setTimeout(15 * 60_000);

/** The tutorial's own port, unless another program has it. */
async function portLike(port: number) {
  const probe = createServer().listen(port, '127.0.0.1');
  const isFree = await once(probe, 'listening').then(Boolean, () => false);
  if (isFree) await once(probe.close(), 'close');
  return String(isFree ? port : await freePort());
}

await t.test(
  'the tutorial works as it is typed, in a fresh clone',
  { ...needs('nginx'), ...needsChromium },
  async (t) => {
    const [images, site, clone] = [await portLike(8080), await portLike(8000), await freshCheckout()];
    const text = readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8')
      .replaceAll(':8080', `:${images}`)
      .replaceAll(':8000', `:${site}`);
    const blocks = [...text.matchAll(/^```sh\n([^]*?)^```/gm)].map(([, block = '']) => block);
    const env = {
      RIGHTSIZE_PORT: images,
      PATH: `${process.env.PATH ?? ''}:${dirname(findProgram('nginx') ?? '')}`,
    };
    const pidFile = join(clone, '../my-site/nginx.pid');
    t.teardown(() => existsSync(pidFile) && process.kill(Number(readFileSync(pidFile, 'utf8'))));

    const inFirstTerminal = async () => {
      const { child, output, ended } = launch(['bash', '-c', `exec ${blocks.shift() ?? ''}`], {
        cwd: clone,
        env,
      });
      t.teardown(() => child.kill());
      await until(() => output.stdout.includes('listening on') || child.exitCode !== null, 'the server', 600);
      return { output, stop: () => child.kill() && ended };
    };
    // Each block starts in the folder, and with the functions, that the last one left.
    const state = join(clone, '../state');
    const inSecondTerminal = async (block = blocks.shift() ?? '') => {
      const script = `[ ! -f "$0" ] || . "$0"\n${block}\n(declare -f; printf 'cd %q' "$PWD") > "$0"`;
      const { code, stdout, stderr } = await launch(['bash', '-eo', 'pipefail', '-c', script, state], {
        cwd: clone,
        env,
      }).ended;
      t.equal(code, 0, `${block.split('\n')[0] ?? ''} ${stderr}`);
      return stdout;
    };
    const bytesIn = (headers: string) => Number([...headers.matchAll(/content-length: (\d+)/gi)].at(-1)?.[1]);

    const demo = await inFirstTerminal();
    await until(() => demo.output.stdout.includes('To serve your own'), 'the banner', 5);
    await inSecondTerminal();
    await inSecondTerminal();
    await demo.stop();
    const server = await inFirstTerminal();
    await inSecondTerminal();
    const guessed = await inSecondTerminal();
    t.match(guessed, 'stage=draft, from=guess');

    const browser = await startBrowser(t);
    const page = await browser.newPage();
    await Promise.all([page.waitForResponse('**/img/_/layout'), page.goto(`http://127.0.0.1:${site}`)]);
    const learned = await inSecondTerminal();
    t.match(learned, 'from=layout');
    t.ok(bytesIn(learned) < bytesIn(guessed) / 4);

    await inSecondTerminal();
    // Beside other tests, the refiner may need longer than the tutorial waits.
    const final = await until(
      async () => /[^]*stage=final[^]*/.exec(await inSecondTerminal('sleep 1; ask'))?.[0],
      'the final',
      REFINING_SECONDS,
    );
    t.ok(bytesIn(final) <= bytesIn(learned));
    const nextVisitor = await browser.newPage();
    await nextVisitor.goto(`http://127.0.0.1:${site}`);
    t.match(await shown(nextVisitor, 'img >> nth=0'), /^30\d in 300x/);

    await server.stop();
    await inSecondTerminal();
    await until(() => !existsSync(pidFile), 'nginx to stop');
    t.same(blocks, [], 'every command was run');
  },
);
