// Builds dist/ from src/. Progress goes to stderr, which leaves stdout to `npm pack`.
import { execFileSync } from 'node:child_process';
import { chmodSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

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

// The launcher must be CommonJS (it says why) and everything else is ESM.
writeFileSync(inRoot('dist/package.json'), '{ "type": "commonjs" }\n');
writeFileSync(inRoot('dist/lib/package.json'), '{ "type": "module" }\n');
chmodSync(inRoot('dist/lib/cli/launcher.cjs'), 0o755);
// Last, because its presence tells scripts/ready.js that the build is whole.
renameSync(inRoot('dist/lib/cli/launcher.cjs'), inRoot('dist/cli.js'));
