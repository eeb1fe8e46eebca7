// Decodes one image and ends, which is the only way to hand WebAssembly's memory back.
import { parentPort, workerData } from 'node:worker_threads';

import { lowerPriority } from '../../cores.cjs';
import type { DecodeRequest } from './messages.js';

lowerPriority();
const request = workerData as DecodeRequest;
const { decode } = await (request.type === 'heic' ? import('./heic.js') : import('./jxl.js'));
const decoded = await decode(request);
parentPort?.postMessage(
  decoded,
  decoded.frames.map(({ data }) => data.buffer as ArrayBuffer),
);
