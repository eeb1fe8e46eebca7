// A limit on memory for one server, as a container has. It is made within this process's own cgroup, and needs root.
import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

const VERSIONS = {
  1: {
    root: '/sys/fs/cgroup/memory',
    line: /:memory:(.*)/,
    limit: 'memory.limit_in_bytes',
    events: 'memory.oom_control',
  },
  2: { root: '/sys/fs/cgroup', line: /^0::(.*)/m, limit: 'memory.max', events: 'memory.events' },
};

const SAMPLE_MS = 50;

export class Cgroup {
  /** The most that its processes have held, less cached files. */
  peakMB = 0;
  private readonly version = VERSIONS[existsSync(VERSIONS[1].root) ? 1 : 2];
  private readonly folder: string;
  private readonly watch: NodeJS.Timeout;

  constructor(megabytes: number) {
    const { root, line, limit } = this.version;
    const own = line.exec(readFileSync('/proc/self/cgroup', 'utf8'))?.[1] ?? '';
    this.folder = join(root, own, `rightsize-${process.pid}`);
    mkdirSync(this.folder);
    writeFileSync(join(this.folder, limit), String(megabytes * 1024 ** 2));
    this.watch = setInterval(() => {
      this.peakMB = Math.max(this.peakMB, this.figureIn('memory.stat', /^(?:rss|anon) (\d+)/m) / 1024 ** 2);
    }, SAMPLE_MS);
  }

  /** What to put before a command, to run it inside. */
  get launcher(): string[] {
    return ['sh', '-c', 'echo $$ > "$0/cgroup.procs" && exec "$@"', this.folder];
  }

  get kills(): number {
    return this.figureIn(this.version.events, /oom_kill (\d+)/);
  }

  async remove(): Promise<void> {
    clearInterval(this.watch);
    while (readFileSync(join(this.folder, 'cgroup.procs'), 'utf8') !== '') await delay(100);
    rmdirSync(this.folder);
  }

  private figureIn(file: string, pattern: RegExp): number {
    return Number(pattern.exec(readFileSync(join(this.folder, file), 'utf8'))?.[1]);
  }
}
