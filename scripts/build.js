// Builds dist/ from src/. Progress goes to stderr, which leaves stdout to `npm pack`.
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { buildSync } from 'esbuild';

import { bundleCommand } from './bundle-command.js';

const root = join(import.meta.dirname, '..');

/** @param {string} path */
const inRoot = (path) => join(root, path);

/**
 * @param {string} tool
 * @param {string[]} args
 */
function run(tool, ...args) {
  execFileSync(process.execPath, [inRoot(`node_modules/${tool}`), ...args], { cwd: root, stdio: [0, 2, 2] });
}

console.error('Building Rightsize');
rmSync(inRoot('dist'), { recursive: true, force: true });
run('typescript/bin/tsc');

const wasm = [
  '--outFile',
  'dist/lib/refine/metric/kernel.wasm',
  '--runtime',
  'stub',
  '--enable',
  'simd',
  '--use',
  'abort=',
];
run(
  'assemblyscript/bin/asc.js',
  'src/refine/metric/assembly/index.ts',
  '-O3',
  '--noAssert',
  '--disableWarning',
  '112',
  ...wasm,
);

const faces = 'dist/lib/imaging/faces';
buildSync({
  absWorkingDir: root,
  entryPoints: ['src/imaging/faces/tensorflow.ts'],
  bundle: true,
  minify: true,
  platform: 'node',
  mainFields: ['module', 'main'],
  external: ['node-fetch'],
  legalComments: 'eof',
  outfile: `${faces}/tensorflow.cjs`,
});
const backEnd = 'tfjs-backend-wasm-simd.wasm';
copyFileSync(
  inRoot(`node_modules/@tensorflow/tfjs-backend-wasm/dist/${backEnd}`),
  inRoot(`${faces}/${backEnd}`),
);

// The markup helpers run anywhere with no dependency, so their hash library is bundled into them.
buildSync({
  absWorkingDir: root,
  entryPoints: ['src/markup/hmac.ts'],
  bundle: true,
  format: 'esm',
  sourcemap: true,
  banner: {
    js: `/*! @noble/hashes\n${readFileSync(inRoot('node_modules/@noble/hashes/LICENSE'), 'utf8')}\n*/`,
  },
  outfile: 'dist/lib/markup/hmac.js',
});

const forBrowsers = { bundle: true, minify: true, absWorkingDir: root };
const [inline] = buildSync({
  ...forBrowsers,
  entryPoints: ['src/browser/inline.ts'],
  define: { COOKIE_NAME: '"screen"' },
  target: 'es2020',
  write: false,
}).outputFiles;
const inlineScript = inline.text.replace(/^"use strict";/, '').trim();
writeFileSync(
  inRoot('dist/lib/markup/inline-script.js'),
  `export const INLINE_SCRIPT = ${JSON.stringify(inlineScript)};\n`,
);
buildSync({
  ...forBrowsers,
  entryPoints: ['src/browser/client.ts'],
  define: { COOKIE_NAME: 'RIGHTSIZE_COOKIE' },
  target: 'es2021',
  outfile: 'dist/browser/client.js',
});
buildSync({
  ...forBrowsers,
  entryPoints: ['src/browser/early.ts', 'src/browser/slots.ts'],
  target: 'es2021',
  outdir: 'dist/browser',
});
// From the compiled code, because the playground shows the inline script that was just written there.
buildSync({
  ...forBrowsers,
  entryPoints: ['dist/lib/browser/playground/main.js'],
  format: 'esm',
  outfile: 'dist/browser/playground.js',
});
for (const name of ['playground.html', 'playground.css']) {
  copyFileSync(inRoot(`src/browser/playground/${name}`), inRoot(`dist/browser/${name}`));
}
buildSync({
  ...forBrowsers,
  entryPoints: [
    { in: 'src/browser/dashboard/main.ts', out: 'dashboard' },
    { in: 'src/browser/dashboard/dashboard.css', out: 'dashboard' },
  ],
  format: 'esm',
  outdir: 'dist/browser',
});
copyFileSync(inRoot('src/browser/dashboard/dashboard.html'), inRoot('dist/browser/dashboard.html'));

await bundleCommand(inRoot('dist'));

// The launcher must be CommonJS (it says why) and everything else is ESM.
writeFileSync(inRoot('dist/package.json'), '{ "type": "commonjs" }\n');
writeFileSync(inRoot('dist/lib/package.json'), '{ "type": "module" }\n');
chmodSync(inRoot('dist/lib/cli/launcher.cjs'), 0o755);
// Last, because its presence tells scripts/ready.js that the build is whole.
renameSync(inRoot('dist/lib/cli/launcher.cjs'), inRoot('dist/cli.js'));
