import { accessSync, constants, existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

export function findProgram(...names: string[]) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return names
    .flatMap((name) => folders.map((folder) => join(folder, name)))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

/** Test options that skip, with the reason, when a program is missing. CI installs them all, so there it fails. */
export function needs(name: string, found = findProgram(name)) {
  if (found) return {};
  if (process.env.CI) throw new Error(`${name} is not installed, and CI may not skip a test`);
  return { skip: `${name} is not installed` };
}

export const CORPUS = process.env.CORPUS_DIR ?? '';

export const needsCorpus =
  CORPUS && existsSync(CORPUS) ? {} : { skip: 'CORPUS_DIR does not name a folder of test pictures' };
