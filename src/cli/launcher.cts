#!/usr/bin/env node
// Sets the process up before its threads start. The build moves this to dist/cli.js. It is CommonJS because loading
// any ES module starts libuv's thread pool, whose size is fixed from then on.
import type * as Cgroup from '../cgroup.cjs';
import type * as Cores from '../cores.cjs';
import type { Accept } from './accepting.js';
import type * as Main from './main.js';

const { MEMORY_LIMIT } = module.require('./lib/cgroup.cjs') as typeof Cgroup;
const { CORES, lowerPriority, THREADS_FOR_FILES } = module.require('./lib/cores.cjs') as typeof Cores;
const fs = process.getBuiltinModule('node:fs');

type NativeFunction = (...values: (number | Int32Array)[]) => number;

interface Koffi {
  load(library: string): { func(declaration: string): NativeFunction };
}

const SCHED_BATCH = 3;
const SOCK_CLOEXEC = 0o2000000;
const LOADED_AFTER_MS = 1000;

/** In a small container, memory that is free but kept is what a refining job lacks. */
const IS_TIGHT = MEMORY_LIMIT < 1.5 * 1024 ** 3;
const TRIM_EVERY_MS = IS_TIGHT ? 3000 : 120_000;

/** By the name of glibc's own variable: the option's number for `mallopt`, and its value. */
const ALLOCATOR = {
  ARENA_MAX: [-8, Math.ceil(CORES / 2)],
  // The most that glibc would raise these to by itself. Below them, a freed image's pages stay for the next.
  MMAP_THRESHOLD_: [-3, (IS_TIGHT ? 1 : 32) * 1024 ** 2],
  TRIM_THRESHOLD_: [-1, (IS_TIGHT ? 4 : 64) * 1024 ** 2],
} as const;

/**
 * What V8 is not to do. A pause that is shared with its helpers lasts until the last of them gets a core, and they have
 * a low priority. With the marking task, the event loop marks most of the heap itself, for every few images.
 */
const COLLECTOR = [
  'parallel-scavenge',
  'parallel-compaction',
  'parallel-pointer-update',
  'incremental-marking-task',
];

/** It throws without the optional package, and with any C library but glibc. */
function fromLibc(declaration: string): NativeFunction {
  return (module.require('koffi') as Koffi).load('libc.so.6').func(declaration);
}

function isSetByOperator(name: string): boolean {
  const { [`MALLOC_${name}`]: variable, GLIBC_TUNABLES: tunables = '' } = process.env;
  return variable !== undefined || tunables.includes(name.replace(/_$/, '').toLowerCase());
}

/**
 * Left alone, glibc gives each thread an arena, and each arena keeps the most that it ever held. With few arenas, one
 * image reuses the pages of the last, which saves both memory and page faults. The variables for this are read
 * before any of our code runs, so it takes `mallopt`, through an optional package. The operator's own values stand.
 */
function tuneAllocator(): void {
  const mallopt = fromLibc('int mallopt(int, int)');
  for (const [name, [option, value]] of Object.entries(ALLOCATOR))
    if (!isSetByOperator(name)) mallopt(option, value);
  if (isSetByOperator('TRIM_THRESHOLD_')) return;
  // glibc hands back only the end of its heap, so the free pages between cached results would stay for good.
  const trim = fromLibc('int malloc_trim(size_t)');
  setInterval(() => trim(0), TRIM_EVERY_MS).unref();
}

/** When encoders have every core, a hit must not wait its turn for one. */
function putEventLoopFirst(): void {
  // Any asynchronous call starts the pool. The threads that libvips starts from it inherit its priority.
  fs.access('/', () => undefined);
  // The others are V8's, and four of them mark the heap at once.
  const threads = fs.readdirSync('/proc/self/task').map(Number);
  const others = threads.filter((thread) => thread !== process.pid);
  for (const thread of others) lowerPriority(thread);
  // However low its priority, a thread of the usual policy may take the core from the one that wakes it.
  const setPolicy = fromLibc('int sched_setscheduler(int, int, const int *)');
  for (const thread of others) setPolicy(thread, SCHED_BATCH, new Int32Array(1));
}

let accept: Accept | undefined;

function findAccept(): void {
  const accept4 = fromLibc('int accept4(int, size_t, size_t, int)');
  accept = (listening) => accept4(listening, 0, 0, SOCK_CLOEXEC);
}

/** V8 reads these anew for each collection, which is what makes them safe to change. The operator's own stand. */
function tuneCollector(): void {
  const given = process.execArgv.join(' ').replaceAll('_', '-');
  for (const name of COLLECTOR)
    if (!given.includes(name)) process.getBuiltinModule('node:v8').setFlagsFromString(`--no-${name}`);
}

process.env.UV_THREADPOOL_SIZE ??= String(CORES + THREADS_FOR_FILES);

/** The server works without any of these, so a failure is only for its log. */
const tuningFaults: unknown[] = [];

if (process.platform === 'linux' && process.argv.includes('serve')) {
  for (const step of [tuneAllocator, putEventLoopFirst, findAccept]) {
    try {
      step();
    } catch (error) {
      tuningFaults.push(error);
    }
  }
  // Once a flag has changed, V8 refuses the compiled form of Node's own modules, so they load first.
  setTimeout(tuneCollector, LOADED_AFTER_MS).unref();
}

// The build makes one script of main.ts and all that it imports.
(module.require('./command.cjs') as typeof Main).main({ faults: tuningFaults, accept });
