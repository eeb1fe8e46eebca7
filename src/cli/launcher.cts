#!/usr/bin/env node
// The build moves this to dist/cli.js. It is CommonJS because loading any ES module starts libuv's thread pool,
// whose size is fixed from then on, and the encoders need a thread for each core with some left over for files.
const fs = process.getBuiltinModule('node:fs');
const os = process.getBuiltinModule('node:os');

const THREADS_FOR_FILES = 2;
const POOL_NICENESS = 10;

process.env.UV_THREADPOOL_SIZE ??= String(os.availableParallelism() + THREADS_FOR_FILES);

/** When encoders have every core, a hit must not wait its turn for one. Only Linux has a priority for each thread. */
function putEventLoopFirst(): void {
  const threads = (): string[] => fs.readdirSync('/proc/self/task');
  const before = threads();
  // Any asynchronous call starts the pool. The threads that libvips starts from it inherit its priority.
  fs.access('/', () => undefined);
  const niceness = Math.min(os.constants.priority.PRIORITY_LOW, os.getPriority() + POOL_NICENESS);
  for (const thread of threads()) if (!before.includes(thread)) os.setPriority(Number(thread), niceness);
}

try {
  putEventLoopFirst();
} catch {
  // The server works without it.
}

const main = './lib/cli/main.js';
void import(main);
