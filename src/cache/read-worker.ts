// Reads a batch of small files with blocking calls, which only this thread waits for.
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { parentPort } from 'node:worker_threads';

/** Each file gets a buffer of its own. For one that fails, the caller's ordinary way finds out why. */
function read(path: string): ArrayBuffer | undefined {
  let file;
  try {
    file = openSync(path, 'r');
    const bytes = Buffer.allocUnsafeSlow(fstatSync(file).size);
    return readSync(file, bytes, 0, bytes.length, 0) === bytes.length ? bytes.buffer : undefined;
  } catch {
    return undefined;
  } finally {
    if (file !== undefined) closeSync(file);
  }
}

parentPort?.on('message', (paths: readonly string[]) => {
  const files = paths.map(read);
  // The buffers are handed over, and this thread can no longer touch them.
  parentPort?.postMessage(
    files,
    files.filter((file) => file !== undefined),
  );
});
