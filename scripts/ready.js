// Makes a checkout runnable: installs and builds, each only when it is missing or out of date.
// With a folder as its argument, it also installs that folder's own packages.
import { execSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');

/** @param {string} path */
function changedAt(path) {
  return statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

/** @param {string} folder */
function install(folder) {
  const installedAt = changedAt(join(folder, 'node_modules/.package-lock.json'));
  // npm writes its own lockfile and the project's within moments of each other, in either order.
  if (installedAt + 5000 > changedAt(join(folder, 'package-lock.json'))) return;
  execSync('npm ci --include=dev --ignore-scripts', { cwd: join(root, folder), stdio: 'inherit' });
}

function isBuildStale() {
  const builtAt = changedAt('dist/cli.js');
  const sources = readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' });
  const inputs = [
    ...sources.map((name) => join('src', name)),
    'tsconfig.json',
    'scripts/build.js',
    'scripts/bundle-command.js',
  ];
  return inputs.some((path) => changedAt(path) > builtAt);
}

// An installed package has no sources, and was built before it was packed.
if (existsSync(join(root, 'src'))) {
  for (const folder of ['.', ...process.argv.slice(2)]) install(folder);
  if (isBuildStale()) await import('./build.js');
}
