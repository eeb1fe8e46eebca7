// The limits that Linux's cgroups put on this process. CommonJS, so that the launcher can use it too.
// Node's own `constrainedMemory` misses a parent's limit, and takes cgroup 1's soft limit for a real one.
const fs = process.getBuiltinModule('node:fs');
const { posix } = process.getBuiltinModule('node:path');

/** Cgroup 1 has a tree for each controller. Cgroup 2 has one for all, whose name is empty. */
type Tree = 'cpu' | 'memory' | '';

interface Mount {
  /** The cgroup that is at the top of this mount. In a container it may be the container's own. */
  readonly top: string;
  readonly folder: string;
}

/** Cgroup 1 writes "no limit" as a number that is larger than this. */
const UNLIMITED = 2 ** 60;

function textOf(...path: string[]): string {
  try {
    return fs.readFileSync(posix.join(...path), 'utf8');
  } catch {
    return '';
  }
}

const OWN_CGROUPS = textOf('/proc/self/cgroup').split('\n');
const MOUNTS = textOf('/proc/self/mountinfo').match(/^.* - cgroup2? .*$/gm) ?? [];

function ownCgroupIn(tree: Tree): string {
  const fields = OWN_CGROUPS.map((line) => line.split(':'));
  const own = fields.find(([, controllers]) => controllers?.split(',').includes(tree));
  return posix.join('/', own?.slice(2).join(':') ?? '');
}

/** The kernel writes a space or a backslash, as systemd's names have, in octal. */
function unescaped(path: string): string {
  return path.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(parseInt(code, 8)));
}

/** The usual place is always tried, since a sandbox may have the files and not list their mount. */
function mountsOf(tree: Tree): Mount[] {
  const listed = MOUNTS.flatMap((line) => {
    const fields = line.split(' ').map(unescaped);
    const [type, , options = ''] = fields.slice(fields.indexOf('-') + 1);
    const isTree = tree === '' ? type === 'cgroup2' : options.split(',').includes(tree);
    return isTree ? [{ top: fields[3] ?? '', folder: fields[4] ?? '' }] : [];
  });
  return [...listed, { top: '/', folder: posix.join('/sys/fs/cgroup', tree) }];
}

/** The folders of the process's own cgroup and of each parent that it can see. */
function foldersOf(tree: Tree): string[] {
  const own = ownCgroupIn(tree);
  const folders = mountsOf(tree).flatMap(({ top, folder }) => {
    const names = posix.relative(top, own).split('/');
    if (names[0] === '..') return [folder];
    return [folder, ...names.map((_, index) => posix.join(folder, ...names.slice(0, index + 1)))];
  });
  return [...new Set(folders)];
}

/** "max", -1 and a missing file are no limit. */
function least(limits: readonly number[]): number {
  return Math.min(...limits.filter((limit) => limit > 0 && limit < UNLIMITED));
}

function coresOf([time, period]: readonly string[]): number {
  return Number(time) / Number(period);
}

/** In bytes, or Infinity. */
export const MEMORY_LIMIT = least(
  [
    // Past memory.high a process is not killed, but it is all but stopped.
    ...foldersOf('').flatMap((folder) => ['memory.max', 'memory.high'].map((name) => textOf(folder, name))),
    ...foldersOf('memory').flatMap((folder) => [
      textOf(folder, 'memory.limit_in_bytes'),
      // This covers the parents that a container cannot see.
      /^hierarchical_memory_limit (\d+)/m.exec(textOf(folder, 'memory.stat'))?.[1],
    ]),
  ].map(Number),
);

/** The cores' worth of time that the process may use, or Infinity. */
export const CPU_QUOTA = least([
  ...foldersOf('').map((folder) => coresOf(textOf(folder, 'cpu.max').split(' '))),
  ...foldersOf('cpu').map((folder) =>
    coresOf([textOf(folder, 'cpu.cfs_quota_us'), textOf(folder, 'cpu.cfs_period_us')]),
  ),
]);
