#!/usr/bin/env node
// The build moves this to dist/cli.js. It is CommonJS because loading any ES module starts libuv's thread pool,
// whose size is fixed from then on, and the encoders need a thread for each core with some left over for files.
const { availableParallelism } = process.getBuiltinModule('node:os');
process.env.UV_THREADPOOL_SIZE ??= String(availableParallelism() + 4);

const main = './lib/cli/main.js';
void import(main);
