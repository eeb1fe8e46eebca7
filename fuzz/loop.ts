// One target's process. It changes inputs at random, and keeps those that reach new code, to change them further.
import { readFileSync } from 'node:fs';
import { register } from 'node:module';
import { performance } from 'node:perf_hooks';
import { inspect } from 'node:util';

import { seeded } from '../bench/lib/random.js';
import { branchesReached, takeNewCoverage } from './coverage.js';
import { inputRecorder } from './current-input.js';
import { report, shrink } from './findings.js';
import { Mutator } from './mutator.js';
import { FOUND } from './supervisor.js';
import type { Job, Target } from './target.js';

/** Of the event loop, for one input of up to a megabyte. The counting of branches makes code a few times slower. */
const MAX_BUSY_MS = 1000;
const SLOW = `the event loop is held for over ${MAX_BUSY_MS} ms`;
const MAX_KEPT_BYTES = 16_384;

const job = JSON.parse(process.argv[2] ?? '') as Job;
const record = inputRecorder(process.argv[3] ?? '');
register('./instrument.ts', import.meta.url);
const { target } = (await import(`./targets/${job.target}.js`)) as { target: Target };
process.on('disconnect', () => process.exit(1));

async function faultOf(input: Buffer): Promise<string | undefined> {
  record(input);
  const before = performance.eventLoopUtilization();
  try {
    await target.run(input);
  } catch (error) {
    return (error instanceof Error ? (error.stack ?? '') : inspect(error)).split('\n').slice(0, 3).join('\n');
  }
  return job.runs === 0 && performance.eventLoopUtilization(before).active > MAX_BUSY_MS ? SLOW : undefined;
}

/** Faults that differ only in their numbers are one. */
const kindOf = (fault = ''): string => fault.split('\n')[0]?.replace(/\d+/g, '') ?? '';
const found = new Set<string>();

/** Says whether the input is worth keeping. */
async function tryInput(input: Buffer): Promise<boolean> {
  const fault = await faultOf(input);
  const isNew = takeNewCoverage();
  if (fault === undefined) return isNew && input.length <= MAX_KEPT_BYTES;
  const stillFails = async (other: Buffer): Promise<boolean> =>
    kindOf(await faultOf(other)) === kindOf(fault);
  // One slow run may be the machine's doing.
  if (found.has(kindOf(fault)) || (fault === SLOW && !(await stillFails(input)))) return false;
  found.add(kindOf(fault));
  report(job.target, fault, fault === SLOW ? input : await shrink(input, stillFails));
  return false;
}

const corpus = job.replay === undefined ? [...target.seeds] : [readFileSync(job.replay)];
const mutator = new Mutator(seeded(job.seed), corpus, target);
for (const seed of corpus) await tryInput(seed);

const endAt = performance.now() + job.seconds * 1000;
let runs = 0;
for (; job.replay === undefined && (job.runs > 0 ? runs < job.runs : performance.now() < endAt); runs++) {
  const input = mutator.next();
  if (await tryInput(input)) corpus.push(input);
  if (runs % 100 === 0) await new Promise(setImmediate);
}
console.log(
  `${job.target}: ${runs} inputs, ${corpus.length} kept, ${branchesReached()} branches, ${found.size} findings`,
);
process.exit(found.size > 0 ? FOUND : 0);
