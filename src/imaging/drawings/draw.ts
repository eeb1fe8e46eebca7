import { fork } from 'node:child_process';

import { Problem } from '../../errors.js';
import type { Pixels } from '../pipeline/pixels.js';
import type { Describing, Drawing, Drawn } from './messages.js';

/** A small SVG can take minutes to draw, and nothing interrupts that but the end of its process. */
export async function drawInChildProcess<Job extends Drawing>(
  drawing: Job,
  signal: AbortSignal,
): Promise<Job extends Describing ? Buffer : Pixels> {
  const child = fork(new URL('child.js', import.meta.url), {
    serialization: 'advanced',
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    execArgv: [],
    env: { ...process.env, NODE_OPTIONS: '', UV_THREADPOOL_SIZE: '1' },
    signal,
    killSignal: 'SIGKILL',
  });
  try {
    const drawn = await new Promise<Drawn<Job extends Describing ? Buffer : Pixels>>((resolve, reject) => {
      child.on('message', resolve).on('error', reject);
      child.on('exit', (code, name) => {
        reject(
          new Problem('internal', undefined, {
            cause: new Error(`The drawing process ended with ${name ?? code ?? 0}`),
          }),
        );
      });
      child.send(drawing);
    });
    if ('result' in drawn) return drawn.result;
    throw new Problem(drawn.code, drawn.detail, { cause: new Error(drawn.cause) });
  } finally {
    child.kill('SIGKILL');
  }
}
