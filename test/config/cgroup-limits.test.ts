import t from 'tap';

import { CLI, launch, ROOT } from '../support/command.js';
import { needsMounting } from '../support/optional.js';
import { folderOf } from '../support/server.js';

const MB = 1024 ** 2;
const NONE = '9223372036854771712';
const V2_MOUNT = '30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate';
const v1Mounts = (top: string) =>
  ['memory', 'cpu,cpuacct']
    .map((name) => `31 23 0:27 ${top} /sys/fs/cgroup/${name} rw - cgroup cgroup rw,${name}`)
    .join('\n');

interface Machine {
  own: string;
  mounts: string;
  files: Record<string, string | number>;
}

/** Runs Node where the kernel's files say this. They do so only in the command's own namespace. */
async function runOn({ own, mounts, files }: Machine, ...args: string[]) {
  const tree = Object.entries(files).map(([name, text]) => [`tree/${name}`, `${text}\n`] as const);
  const folder = folderOf({ own: `${own}\n`, mounts: `${mounts}\n`, ...Object.fromEntries(tree) });
  const binds = ['tree /sys/fs/cgroup', 'own /proc/$$/cgroup', 'mounts /proc/$$/mountinfo'];
  const setUp = `${binds.map((bind) => `mount --bind "$0"/${bind}`).join(' && ')} && exec "$@"`;
  const command = ['unshare', '-rm', 'sh', '-c', setUp, folder, process.execPath, ...args];
  const { stdout, stderr } = await launch(command, { cwd: ROOT }).ended;
  return stdout + stderr;
}

const MACHINES: [name: string, Machine, megabytes: number, cores: number][] = [
  [
    "cgroup 2, on a systemd service's slice",
    {
      own: '0::/web.slice/rightsize.service',
      mounts: V2_MOUNT,
      files: {
        'web.slice/memory.max': 512 * MB,
        'web.slice/cpu.max': '50000 100000',
        'web.slice/rightsize.service/memory.max': 'max',
        'web.slice/rightsize.service/cpu.max': '300000 100000',
        'other.slice/memory.max': MB,
      },
    },
    512,
    0.5,
  ],
  [
    'cgroup 2, in a container',
    {
      own: '0::/',
      mounts: V2_MOUNT,
      files: { 'memory.max': 900 * MB, 'memory.high': 700 * MB, 'cpu.max': 'max 100000' },
    },
    700,
    Infinity,
  ],
  [
    'cgroup 1, on a parent',
    {
      own: '5:memory:/task/one\n4:cpuset:/other\n3:cpu,cpuacct:/task/one\n0::/',
      mounts: v1Mounts('/'),
      files: {
        'memory/task/memory.limit_in_bytes': 600 * MB,
        'memory/task/one/memory.limit_in_bytes': NONE,
        'cpu,cpuacct/task/cpu.cfs_quota_us': 75_000,
        'cpu,cpuacct/task/cpu.cfs_period_us': 50_000,
        'cpu,cpuacct/task/one/cpu.cfs_quota_us': -1,
        'cpu,cpuacct/task/one/cpu.cfs_period_us': 100_000,
      },
    },
    600,
    1.5,
  ],
  [
    "cgroup 1, in a container that cannot see its task's cgroup",
    {
      own: '5:memory:/ecs/task/one\n3:cpu,cpuacct:/ecs/task/one/inner',
      mounts: v1Mounts('/ecs/task/one'),
      files: {
        'memory/memory.limit_in_bytes': NONE,
        'memory/memory.soft_limit_in_bytes': 128 * MB,
        'memory/memory.stat': `rss 1\nhierarchical_memory_limit ${800 * MB}`,
        'cpu,cpuacct/inner/cpu.cfs_quota_us': 25_000,
        'cpu,cpuacct/inner/cpu.cfs_period_us': 100_000,
      },
    },
    800,
    0.25,
  ],
  [
    'cgroup 1, with only a soft limit',
    {
      own: '5:memory:/',
      mounts: v1Mounts('/'),
      files: {
        'memory/memory.limit_in_bytes': NONE,
        'memory/memory.soft_limit_in_bytes': 256 * MB,
        'memory/memory.stat': `hierarchical_memory_limit ${NONE}`,
      },
    },
    Infinity,
    Infinity,
  ],
];

for (const [name, machine, megabytes, cores] of MACHINES)
  await t.test(`the real limits are found under ${name}`, needsMounting(), async (t) => {
    const limit = /^limits:[^]*?^ {2}memory: (\d+)/m.exec(await runOn(machine, CLI, 'check'))?.[1];
    t.equal(Number(limit ?? Infinity) / MB, megabytes);
    t.equal(await runOn(machine, '-p', "String(require('#src/cgroup.cjs').CPU_QUOTA)"), `${cores}\n`);
  });
