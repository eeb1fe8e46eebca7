// The refining process. It takes one job at a time from the server, and reports on each.
import { readdirSync } from 'node:fs';
import { constants, setPriority } from 'node:os';

import { raiseOomScore } from '../oom-score.js';
import { messageOf } from '../errors.js';
import type { Pixels } from '../imaging/pipeline/pixels.js';
import { decodeWhole } from '../imaging/pipeline/render.js';
import { areaOf } from '../plan/geometry.js';
import type { RefineJob, JobMessage } from './job.js';
import { refine } from './search.js';

const MEMORY_CHECK_MS = 200;

/** An ordinary exit would wait for the encode in progress. */
function die(): void {
  process.kill(process.pid, 'SIGKILL');
}

/** On Linux a priority belongs to a thread, and some of Node's may have started before the server set it. */
function lowerEveryThread(): void {
  try {
    for (const thread of readdirSync('/proc/self/task'))
      setPriority(Number(thread), constants.priority.PRIORITY_LOW);
  } catch {
    // Elsewhere it belongs to the process.
  }
}

/** A source that is decoded whole is kept for its other variants, up to this size. */
const MAX_KEPT_PIXELS = 30_000_000;

let kept: { readonly name: string; readonly pixels: Pixels | undefined } | undefined;

async function withDecoded(job: RefineJob): Promise<RefineJob> {
  const { input, revision, hasSiblings } = job;
  const name = `${revision} ${input.plan.encoding.gamut ?? ''} ${input.plan.animated}`;
  if (kept?.name !== name) {
    kept = undefined;
    if (hasSiblings && areaOf(input.source.info) <= MAX_KEPT_PIXELS)
      kept = { name, pixels: await decodeWhole(input) };
  }
  return { ...job, input: { ...input, decoded: kept?.pixels } };
}

async function work(job: RefineJob): Promise<void> {
  const watch = setInterval(() => {
    if (process.memoryUsage.rss() > job.memoryBytes)
      process.send?.({ failure: 'It ran past refine.jobMemory' } satisfies JobMessage, die);
  }, MEMORY_CHECK_MS);
  const report = await withDecoded(job)
    .then(refine)
    .then(
      (outcome): JobMessage => ({ outcome }),
      (error: unknown): JobMessage => ({ failure: messageOf(error) }),
    );
  clearInterval(watch);
  process.send?.(report);
}

lowerEveryThread();
raiseOomScore(1000);
process.title = 'rightsize-refine';
process.on('disconnect', die).on('message', (job: RefineJob) => void work(job));
