import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';

import { launch, ROOT } from './command.js';
import { folderOf } from './server.js';

export async function run(cwd: string, ...command: string[]) {
  const { code, stdout, stderr } = await launch(command, { cwd }).ended;
  if (code !== 0) throw new Error(`${command.join(' ')} failed:\n${stdout}${stderr}`);
  return stdout;
}

/** What a clone of the working tree would hold: nothing installed and nothing built. */
export async function freshCheckout() {
  const folder = join(folderOf(), 'rightsize');
  const names = (
    await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard')
  ).split('\0');
  for (const name of names)
    if (name && existsSync(join(ROOT, name))) cpSync(join(ROOT, name), join(folder, name));
  return folder;
}
