import { Worker } from 'node:worker_threads';

import { withDeadline } from '../../deadline.js';
import { codeOf, Problem } from '../../errors.js';
import type { Decoded, DecodeRequest, OptionalType } from './messages.js';

const PACKAGES: Readonly<Record<OptionalType, string>> = {
  heic: 'HEIC needs the optional package libheif-js.',
  jxl: 'JPEG XL needs the optional package jxl-oxide-wasm.',
};

/** Far longer than any image within the limits takes; it only ends a decoder that is stuck. */
const TIME_LIMIT_MS = 120_000;

export function asBuffer(data: Uint8Array): Buffer {
  return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
}

/** Runs a WebAssembly decoder on a thread of its own. */
export async function decodeInWorker(request: DecodeRequest): Promise<Decoded> {
  // The decoders print their complaints, which must not land in the log's stream.
  const worker = new Worker(new URL('worker.js', import.meta.url), {
    workerData: request,
    execArgv: [],
    stdout: true,
    stderr: true,
  });
  const decoded = new Promise<Decoded>((resolve, reject) => {
    worker.on('message', resolve).on('error', reject);
    worker.on('exit', () => {
      reject(new Problem('internal', undefined, { cause: new Error('The decoder ended without an image') }));
    });
  });
  try {
    return await withDeadline(TIME_LIMIT_MS, () => decoded);
  } catch (error) {
    if (codeOf(error)?.endsWith('MODULE_NOT_FOUND'))
      throw new Problem('decoder_missing', PACKAGES[request.type]);
    throw error;
  } finally {
    // Its memory is free only once it has ended.
    await worker.terminate();
  }
}
