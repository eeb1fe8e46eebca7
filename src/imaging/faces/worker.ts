// The detector's thread: SSD MobileNet from @vladmandic/face-api, on TensorFlow.js's WebAssembly back end.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { compileFunction } from 'node:vm';
import { parentPort } from 'node:worker_threads';

import { lowerPriority } from '../../cores.cjs';
import type { Detection, Sample } from './messages.js';

interface Tensor {
  dispose(): void;
}

interface TensorFlow {
  setBackend(name: string): Promise<boolean>;
  tensor3d(values: Uint8Array, shape: number[], type: string): Tensor;
}

interface FaceApi {
  readonly SsdMobilenetv1: new () => {
    loadFromDisk(folder: string): Promise<void>;
    locateFaces(
      image: Tensor,
      options: { minConfidence: number; maxResults: number },
    ): Promise<{ score: number; relativeBox: Record<'x' | 'y' | 'width' | 'height', number> }[]>;
  };
}

const OPTIONS = { minConfidence: 0.3, maxResults: 50 };

const require = createRequire(import.meta.url);
const path = require.resolve('@vladmandic/face-api/dist/face-api.node-wasm.js');
const tensorFlow = require('./tensorflow.cjs') as TensorFlow;

/** The package asks for all of TensorFlow.js by name, and is given the bundle. */
function loadFaceApi(): FaceApi {
  const module = { exports: {} };
  const lookUp = (name: string): unknown => (name.startsWith('@tensorflow/') ? tensorFlow : require(name));
  const run = compileFunction(readFileSync(path, 'utf8'), ['module', 'exports', 'require'], {
    filename: path,
  });
  Reflect.apply(run, undefined, [module, module.exports, lookUp]);
  return module.exports as FaceApi;
}

lowerPriority();
if (!(await tensorFlow.setBackend('wasm'))) throw new Error("TensorFlow.js's WebAssembly did not load");
const model = new (loadFaceApi().SsdMobilenetv1)();
await model.loadFromDisk(join(path, '../../model'));

async function detect({ data, width, height }: Sample): Promise<Detection[]> {
  const image = tensorFlow.tensor3d(data, [height, width, 3], 'int32');
  const found = await model.locateFaces(image, OPTIONS);
  image.dispose();
  return found.map(({ score, relativeBox: box }) => ({
    score,
    left: box.x,
    top: box.y,
    width: box.width,
    height: box.height,
  }));
}

// A failure is unhandled on purpose: it ends the thread, which the other side hears of.
parentPort?.on(
  'message',
  (sample: Sample) => void detect(sample).then((found) => parentPort?.postMessage(found)),
);
