import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

export interface Server {
  readonly origin: string;
  readonly pid: number;
  /** From starting the process to its accepting a connection. */
  readonly startMs: number;
  /** What it has printed so far. */
  output(): string;
  stop(): Promise<void>;
}

export interface Launch {
  readonly command: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
  readonly cwd?: string;
}

export const ROOT = join(import.meta.dirname, '../..');

const running = new Set<ChildProcess>();
const scratch = mkdtempSync(join(tmpdir(), 'rightsize-bench-'));

process.on('exit', () => {
  for (const child of running) child.kill();
  rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
});
process.on('SIGINT', () => process.exit(130));

export function scratchFolder(): string {
  return mkdtempSync(join(scratch, 'run-'));
}

export function requireTools(...tools: string[]): void {
  const missing = tools.filter((tool) => spawnSync('sh', ['-c', 'command -v "$0"', tool]).status !== 0);
  if (missing.length === 0) return;
  console.error(`This benchmark needs ${missing.join(' and ')} on the PATH.`);
  process.exit(1);
}

async function freePort(): Promise<number> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

async function accepts(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  const isOpen = await once(socket, 'connect').then(Boolean, () => false);
  socket.destroy();
  return isOpen;
}

export async function startServer(launch: (port: number) => Launch): Promise<Server> {
  const port = await freePort();
  const { command, env, cwd } = launch(port);
  const [program = '', ...args] = command;
  const startedAt = performance.now();
  const child = spawn(program, args, {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  running.add(child);
  let output = '';
  child.stdout.setEncoding('utf8').on('data', (text: string) => (output += text));
  while (!(await accepts(port))) {
    if (child.exitCode !== null || performance.now() - startedAt > 30_000)
      throw new Error(`${command.join(' ')} did not start`);
    await delay(10);
  }
  return {
    origin: `http://127.0.0.1:${port}`,
    pid: child.pid ?? 0,
    startMs: performance.now() - startedAt,
    output: () => output,
    stop: async () => {
      child.kill();
      await exited;
      running.delete(child);
    },
  };
}

/** Moves a running server, with all its threads, to one core. */
export function pinToCore({ pid }: Server, core: number): void {
  spawnSync('taskset', ['-a', '-p', '-c', String(core), String(pid)]);
}

/** What a process has used so far, with all its threads and the children that have ended. */
export function cpuSeconds(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').replace(/.*\) /s, '').split(' ');
  // Linux gives these four in hundredths of a second.
  return fields.slice(11, 15).reduce((total, ticks) => total + Number(ticks), 0) / 100;
}

/** `VmHWM` is the peak of resident memory, and `VmRSS` what it is now. */
export function memoryMB(pid: number, field: 'VmHWM' | 'VmRSS'): number {
  return (
    Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024
  );
}
