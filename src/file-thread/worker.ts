// Does a batch of small file operations with blocking calls, which only this thread waits for.
import { closeSync, fstatSync, openSync, readSync, statSync } from 'node:fs';
import { parentPort } from 'node:worker_threads';

import type { Batch, Results } from './jobs.js';
import { stampOf } from './stamp.js';

/** Each file gets a buffer of its own, which is handed over to the main thread. */
function read(path: string): ArrayBuffer | undefined {
  const file = openSync(path, 'r');
  try {
    const bytes = Buffer.allocUnsafeSlow(fstatSync(file).size);
    return readSync(file, bytes, 0, bytes.length, 0) === bytes.length ? bytes.buffer : undefined;
  } finally {
    closeSync(file);
  }
}

function attempt(kind: keyof Results, path: string): Results[keyof Results] | undefined {
  try {
    return kind === 'read' ? read(path) : stampOf(statSync(path, { bigint: true }));
  } catch {
    // The caller's ordinary path finds out why.
    return undefined;
  }
}

parentPort?.on('message', ({ kind, paths }: Batch) => {
  const results = paths.map((path) => attempt(kind, path));
  parentPort?.postMessage(
    results,
    results.filter((result) => result instanceof ArrayBuffer),
  );
});
