// Makes one script of the command. Loading its 300 modules one by one took over half of the start.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, posix, relative, sep } from 'node:path';

import { build } from 'esbuild';

/** These are slow to load, or ES modules. Whatever reads from the network or decodes stays outside, where an update of it takes effect. */
const BUNDLED = ['zod', 'commander', 'bowser', 'lru-cache', 'thumbhash', 'color-string', 'color-name'];

/** @param {string} name */
function licenceOf(name) {
  const folder = join(import.meta.dirname, '../node_modules', name);
  const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  // thumbhash ships no licence file, and names its licence in its manifest.
  return `${name}\n\n${readFileSync(join(folder, file ?? 'package.json'), 'utf8')}`;
}

/** @param {string} dist */
export async function bundleCommand(dist) {
  const filename = join(dist, 'command.cjs');
  /** @type {import('esbuild').Plugin} */
  const plugin = {
    name: 'command',
    setup(bundler) {
      bundler.onResolve({ filter: /^[\w@]/ }, ({ path, kind }) =>
        kind === 'entry-point' || BUNDLED.includes(path) ? undefined : { path, external: true },
      );
      // Workers and other files are found from the module's own place.
      bundler.onLoad({ filter: /[\\/]dist[\\/]lib[\\/].*\.js$/ }, ({ path }) => {
        const place = JSON.stringify(`/${relative(dist, path).replaceAll(sep, posix.sep)}`);
        const url = `require('node:url').pathToFileURL(__dirname + ${place})`;
        return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url) };
      });
    },
  };
  await build({
    absWorkingDir: dist,
    entryPoints: [join(dist, 'lib/cli/main.js')],
    outfile: filename,
    bundle: true,
    platform: 'node',
    format: 'cjs',
    supported: { 'dynamic-import': false },
    plugins: [plugin],
  });
  writeFileSync(join(dist, 'command-licences.txt'), BUNDLED.map(licenceOf).join('\n\n'));
}
