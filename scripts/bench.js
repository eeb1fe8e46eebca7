// Runs one of the files in bench/: npm run bench -- <name> [its arguments]
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';

/** These compare with other servers, which are installed on first use. */
const WITH_PEERS = ['servers', 'quality', 'refining', 'apps'];

const root = join(import.meta.dirname, '..');
const names = readdirSync(join(root, 'bench')).flatMap((file) => /^(.*)\.ts$/.exec(file)?.[1] ?? []);
const [name = '', ...rest] = process.argv.slice(2);

/** @param {string[]} args */
function run(...args) {
  const { status } = spawnSync(process.execPath, args, { stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

if (!names.includes(name)) {
  console.error(`Expected the name of a benchmark, as in "npm run bench -- library": ${names.join(', ')}`);
  process.exit(1);
}
run(join(root, 'scripts/ready.js'), ...(WITH_PEERS.includes(name) ? ['bench'] : []));
run(join(root, 'node_modules/tsx/dist/cli.mjs'), join(root, 'bench', `${name}.ts`), ...rest);
